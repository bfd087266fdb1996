"""From samples, marks and breaths to alarm episodes.

    samples -> ticks -> signs of faults -> evidence (conditions, trends) -> state machine -> rows with their reasons

Everything happens at the end of a half-second tick, on a grid that starts with the recording. So the rows do not depend
on how the signal is cut into pieces. A tick is judged by its own samples, and by what the detector had found a fixed
delay earlier: the signal's signs do not wait for the detector.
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
        self._delay = round(tallies.DETECTOR_DELAY_S[population] * RATE_HZ)
        # Per label, the time before which no episode may start.
        self._free_s = dict.fromkeys(machine.LABELS, start / RATE_HZ)
        self._machine = machine.Machine(self._settings)
        self._sounding: dict[int, _Episode] = {}
        self._none = empty_table(ALARM_COLUMNS)
        longest_s = max(self._settings["baseline"]["forget_after_s"], self._settings["signal_lost"]["wait_s"] + 1)
        self._longest_gap = round(longest_s * RATE_HZ)
        self._gap_start: int | None = None
        self._faint = FaintFlow(population)
        self._forget()
        self._move_to(start)

    def push(self, pressure: np.ndarray, flow: np.ndarray, piece: Piece) -> Table:
        """Take in the next samples, and the marks, breaths and efforts that they made known."""
        self._gap_start = None if len(flow) else self._gap_start
        return self._table(self._take(pressure, flow, piece.marked.marks, piece))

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
        self._pressure, self._flow, _ = _missing(sample % TICK)
        self._marks = np.zeros(sample % TICK + self._delay, MARK_TYPE)
        self._tally = np.zeros((0, tallies.COLUMNS))

    def _take_missing(self, samples: int) -> list[_Episode]:
        head = min(samples, -len(self._flow) % TICK)
        return self._take(*_missing(head)) + self._take(*_missing(samples - head), blank=True)

    def _take(
        self, pressure: np.ndarray, flow: np.ndarray, marks: np.ndarray, piece: Piece | None = None, blank: bool = False
    ) -> list[_Episode]:
        """Judge the ticks that have both their samples and their marks. If `blank`, none of them holds a sample."""
        pressure, flow = np.concatenate([self._pressure, pressure]), np.concatenate([self._flow, flow])
        marks = np.concatenate([self._marks, marks])
        count = min(len(flow), len(marks)) // TICK
        whole = count * TICK
        self._pressure, self._flow, self._marks = pressure[whole:].copy(), flow[whole:].copy(), marks[whole:].copy()
        counts = self._tally
        if len(counts) <= len(marks) // TICK:
            counts = np.zeros((len(marks) // TICK + 1, tallies.COLUMNS))
            counts[: len(self._tally)] = self._tally
        if piece:
            tallies.tally(piece, self._tick_start - self._delay, counts)
        self._tally = counts[count:].copy() if count else counts
        if not count:
            return []
        self._faint.push(self._tick_start, pressure[:whole], flow[:whole])
        start, self._tick_start = self._tick_start, self._tick_start + whole
        ticks = empty_ticks(start, count) if blank else self._ticker.push(start, pressure[:whole], flow[:whole])
        return self._judge(ticks, tallies.prevailing_marks(marks[:whole]), counts)

    def _judge(self, ticks: np.ndarray, marks: np.ndarray, counts: np.ndarray) -> list[_Episode]:
        signs = self._faults.push(ticks)
        evidence, quality = self._conditions.push(ticks, signs, marks, counts)
        readings, latest, innocent = self._trends.push(ticks, marks, counts, quality, evidence)
        ended = []
        for k, alarm, change, start_s in self._machine.push(ticks[:, END_S].copy(), evidence, innocent):
            now_s = float(ticks[k, END_S])
            if change == machine.ENDED:
                ended += [self._ended(alarm, now_s)] if alarm in self._sounding else []
            else:
                recurring_s = self._settings[machine.LABELS[alarm]]["recurring_s"] if change == machine.RECURRED else 0
                moment = Moment(evidence[k, alarm], recurring_s, ticks[k], signs[k], readings[latest[k]])
                ended += self._raise(alarm, float(start_s), now_s, moment)
        return ended

    def _raise(self, alarm: int, start_s: float, now_s: float, moment: Moment) -> list[_Episode]:
        """Begin an episode. It takes over from any other with its label, as apnoea without inflations does."""
        label = machine.LABELS[alarm]
        priority = "high" if alarm == machine.NO_BREATH else self._settings[label]["priority"]
        why = reason(alarm, moment if alarm in TRENDS else moment._replace(held_s=now_s - start_s))
        if alarm == machine.OBSTRUCTION and (faint := self._faint.until(now_s)) is not None:
            if fills_a_lung(*faint):
                label, why = "flow_sensor_fault", WRONG_UNIT
                priority = self._settings[label]["priority"]
            else:
                why = f"{why} {PERHAPS_WRONG_UNIT}"
        ended = [self._ended(other, start_s) for other, episode in [*self._sounding.items()] if episode.label == label]
        start_s = max(start_s, self._free_s[label])
        self._sounding[alarm] = _Episode(round(start_s, 2), round(now_s, 2), math.nan, label, priority, why)
        return ended

    def _end(self, alarms: list[int], now_s: float) -> list[_Episode]:
        for alarm in alarms:
            self._machine.reset(alarm)
        return [self._ended(alarm, now_s) for alarm in alarms if alarm in self._sounding]

    def _ended(self, alarm: int, now_s: float) -> _Episode:
        episode = self._sounding.pop(alarm)
        self._free_s[episode.label] = end_s = max(round(now_s, 2), episode.raised_s)
        return episode._replace(end_s=end_s)

    def _table(self, episodes: list[_Episode]) -> Table:
        if not episodes:
            return self._none
        columns = zip(ALARM_COLUMNS, zip(*episodes, strict=True), strict=True)
        return {name: np.array(values, self._none[name].dtype) for name, values in columns}


def _missing(samples: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return np.full(samples, np.nan), np.full(samples, np.nan), np.zeros(samples, MARK_TYPE)
