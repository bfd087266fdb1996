"""From marks and breaths to alarm episodes.

    samples -> ticks -> signs of faults -> evidence (conditions, trends) -> state machine -> rows with their reasons

Everything happens at the end of a half-second tick, on a grid that starts with the recording. So the rows do not depend
on how the signal is cut into pieces.
"""

import math
from typing import NamedTuple

import numpy as np

from pvinet.pipeline.alarms import machine, tallies
from pvinet.pipeline.alarms.conditions import Conditions
from pvinet.pipeline.alarms.faint import PERHAPS_WRONG_UNIT, WRONG_UNIT, FaintFlow, fills_a_lung
from pvinet.pipeline.alarms.reasons import Moment, reason
from pvinet.pipeline.alarms.settings import AlarmSettings
from pvinet.pipeline.alarms.trends import TRENDS, Trends
from pvinet.pipeline.piece import Piece
from pvinet.tables import ALARM_COLUMNS, Table, empty_table
from rulebased.cycles import MARK_TYPE
from rulebased.faults import FaultFinder, FaultLimits
from rulebased.labels import RATE_HZ
from rulebased.ticks import END_S, TICK, Ticker, empty_ticks

# Samples reach the alarms with their marks, at most this late. Missing samples wait for no detector.
DETECTOR_DELAY_S = {"neonatal": 0.8, "adult": 2.4}


class _Episode(NamedTuple):
    start_s: float
    raised_s: float
    end_s: float
    label: str
    priority: str
    reason: str


class AlarmEngine:
    """One patient's alarms, from sample `start` on. `push`, `skip` and `finish` return the episodes that ended."""

    def __init__(self, settings: AlarmSettings, population: str, start: int) -> None:
        self._settings, self._population = settings[population], population
        self._first_s = start / RATE_HZ
        self._machine = machine.Machine(self._settings)
        self._sounding: dict[int, _Episode] = {}
        self._none = empty_table(ALARM_COLUMNS)
        longest_s = max(self._settings["baseline"]["forget_after_s"], self._settings["signal_lost"]["wait_s"] + 1)
        self._longest_gap = round(longest_s * RATE_HZ)
        self._gap_start: int | None = None
        self._faint = FaintFlow(population)
        self._forget()
        self._move_to(start)

    def push(self, piece: Piece) -> Table:
        """Take in the next marked samples, with the breaths and efforts that they made known."""
        _, pressure, flow, marks = piece.marked
        self._gap_start = None if len(flow) else self._gap_start
        return self._table(self._take(pressure, flow, marks, piece))

    def skip(self, samples: int) -> Table:
        """Pass over missing samples. Only the start of a long gap costs any time."""
        at = self._tick_start + len(self._flow)
        self._gap_start = at if self._gap_start is None else self._gap_start
        forget_at = math.ceil((self._gap_start + self._longest_gap) / TICK) * TICK
        ended = self._take_missing(min(samples, forget_at - at)) if at < forget_at else []
        if at < forget_at <= at + samples:
            others = [alarm for alarm in range(machine.COUNT) if alarm != machine.SIGNAL_LOST]
            ended += self._end(others, forget_at / RATE_HZ)
            self._forget()
        if at + samples >= forget_at:
            self._move_to(at + samples)
        return self._table(ended)

    def finish(self) -> Table:
        """End the episodes that are still sounding."""
        return self._table(self._end(list(self._sounding), (self._tick_start + len(self._flow)) / RATE_HZ))

    def active(self) -> Table:
        """The alarms that are sounding, oldest first, with `end_s` NaN. Nothing else in a row changes as it ends."""
        return self._table(list(self._sounding.values()))

    def _forget(self) -> None:
        settings, population = self._settings, self._population
        faults = {**settings["disconnection"], **settings["obstruction"], **settings["flow_sensor_fault"]}
        water = settings["circuit_water"]
        self._ticker = Ticker(population, water["ripple_l_per_min"], water["ripple_mbar"])
        self._faults = FaultFinder(population, FaultLimits(*(faults[name] for name in FaultLimits._fields)))
        self._conditions, self._trends = Conditions(settings, population), Trends(settings, population)

    def _move_to(self, sample: int) -> None:
        """Open the tick that holds this sample. What comes before it there is missing."""
        self._tick_start = sample - sample % TICK
        self._pressure, self._flow, self._marks = _missing(sample % TICK)
        self._tally = np.zeros((1, tallies.COLUMNS), np.int64)

    def _take_missing(self, samples: int) -> list[_Episode]:
        head = min(samples, -len(self._flow) % TICK)
        ended = self._take(*_missing(head))
        count, tail = divmod(samples - head, TICK)
        if count:
            ticks, counts = empty_ticks(self._tick_start, count), self._tallies(count)
            ended += self._judge(ticks, np.zeros(count, np.int64), counts)
        return ended + self._take(*_missing(tail))

    def _take(
        self, pressure: np.ndarray, flow: np.ndarray, marks: np.ndarray, piece: "Piece | None" = None
    ) -> list[_Episode]:
        pressure, flow = np.concatenate([self._pressure, pressure]), np.concatenate([self._flow, flow])
        marks = np.concatenate([self._marks, marks])
        whole = len(flow) - len(flow) % TICK
        self._pressure, self._flow, self._marks = pressure[whole:].copy(), flow[whole:].copy(), marks[whole:].copy()
        counts = self._tallies(whole // TICK)
        if piece:
            tallies.tally(piece, self._tick_start // TICK, counts)
        if not whole:
            return []
        self._faint.push(self._tick_start, pressure[:whole], flow[:whole])
        ticks = self._ticker.push(self._tick_start, pressure[:whole], flow[:whole])
        return self._judge(ticks, tallies.prevailing_marks(marks), counts)

    def _tallies(self, ticks: int) -> np.ndarray:
        """Tallies for some whole ticks and for the one that will then be open."""
        if not ticks:
            return self._tally
        counts = np.zeros((ticks + 1, tallies.COLUMNS), np.int64)
        counts[0] = self._tally[0]
        return counts

    def _judge(self, ticks: np.ndarray, marks: np.ndarray, counts: np.ndarray) -> list[_Episode]:
        self._tick_start, self._tally = self._tick_start + len(ticks) * TICK, counts[-1:].copy()
        signs = self._faults.push(ticks)
        evidence, quality = self._conditions.push(ticks, signs, marks, counts)
        readings, latest, innocent = self._trends.push(ticks, marks, counts, quality, evidence)
        ended = []
        for k, alarm, change, start_s in self._machine.push(ticks[:, END_S].copy(), evidence, innocent):
            now_s = float(ticks[k, END_S])
            if change == machine.RAISED:
                moment = Moment(evidence[k, alarm], ticks[k], signs[k], readings[latest[k]])
                self._raise(alarm, max(float(start_s), self._first_s), now_s, moment)
            else:
                ended.append(self._ended(alarm, now_s))
        return ended

    def _raise(self, alarm: int, start_s: float, now_s: float, moment: Moment) -> None:
        label = machine.LABELS[alarm]
        raised_s = now_s + (0 if alarm == machine.SIGNAL_LOST else DETECTOR_DELAY_S[self._population])
        priority = "high" if alarm == machine.NO_BREATH else self._settings[label]["priority"]
        why = reason(alarm, moment if alarm in TRENDS else moment._replace(held_s=now_s - start_s))
        if alarm == machine.OBSTRUCTION and (faint := self._faint.until(now_s)) is not None:
            if fills_a_lung(*faint):
                label, why = "flow_sensor_fault", WRONG_UNIT
                priority = self._settings[label]["priority"]
            else:
                why = f"{why} {PERHAPS_WRONG_UNIT}"
        self._sounding[alarm] = _Episode(round(start_s, 2), round(raised_s, 2), math.nan, label, priority, why)

    def _end(self, alarms: list[int], now_s: float) -> list[_Episode]:
        for alarm in alarms:
            self._machine.reset(alarm)
        return [self._ended(alarm, now_s) for alarm in alarms if alarm in self._sounding]

    def _ended(self, alarm: int, now_s: float) -> _Episode:
        episode = self._sounding.pop(alarm)
        return episode._replace(end_s=max(round(now_s, 2), episode.raised_s))

    def _table(self, episodes: list[_Episode]) -> Table:
        if not episodes:
            return self._none
        columns = zip(ALARM_COLUMNS, zip(*episodes, strict=True), strict=True)
        return {name: np.array(values, self._none[name].dtype) for name, values in columns}


def _missing(samples: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return np.full(samples, np.nan), np.full(samples, np.nan), np.zeros(samples, MARK_TYPE)
