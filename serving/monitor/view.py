"""What the page shows of a bed: its last minute, its current values and an hour of trends. Its size is fixed."""

import math
import statistics
import threading
from collections import deque
from typing import Any

import numpy as np

from pvinet import tables
from pvinet.recording import Chunk
from pvinet.tables import STRENGTH, Table
from rulebased.labels import INTERACTIONS, KEY_POINTS, RATE_HZ
from serving.web.values import numbers, records

KEPT_S = 60
TREND_STEP_S = 10
TREND_STEPS = 360

_KEPT_SAMPLES = KEPT_S * RATE_HZ
# Pressures and volumes are the median of a few breaths, so that one sigh does not make them jump.
_VALUE_BREATHS = 5
# With no readable breath for this long there is no current value. It is more than the longest cycle of a newborn.
_VALUE_AGE_S = {"neonatal": 10, "adult": 25}
# A trend's value rests on this much breathing at least. One scrap of a breath after a fault would draw a spike.
_SHORTEST_TREND_S = 5
_DRAWN_COLUMNS = ("start_s", "end_s", "kind", "artefact", *(f"{name}_s" for name in KEY_POINTS[:8]))
_MEDIANS = ("pip_mbar", "peep_mbar", "vte_ml", "leak_percent")
_TERMS = 12


class View:
    """One thread adds, and any may read."""

    def __init__(self) -> None:
        self._end = 0
        self._signals = np.full((2, _KEPT_SAMPLES), np.nan)
        self._rows: dict[str, deque[Table]] = {"breaths": deque(), "events": deque()}
        # Per readable breath of the last minute: its end, whether it is an inflation, `_MEDIANS` and `_terms`.
        self._recent = np.empty((0, 2 + len(_MEDIANS) + _TERMS))
        # Per step of the trends, the sums of `_terms`.
        self._sums: dict[int, np.ndarray] = {}
        self._values: tuple[int, dict[str, float | None]] = -1, {}
        self._lock = threading.Lock()

    def add(self, chunk: Chunk, rows: dict[str, Table]) -> None:
        """Take the next samples, and the rows that became final."""
        end = chunk.start + len(chunk.flow)
        with self._lock:
            if chunk.start > self._end:
                missing = np.arange(max(self._end, chunk.start - _KEPT_SAMPLES), chunk.start) % _KEPT_SAMPLES
                self._signals[:, missing] = np.nan
            places = np.arange(max(chunk.start, end - _KEPT_SAMPLES), end) % _KEPT_SAMPLES
            self._signals[:, places] = chunk.pressure[-_KEPT_SAMPLES:], chunk.flow[-_KEPT_SAMPLES:]
            self._end = end
            for name, kept in self._rows.items():
                if tables.length(rows[name]):
                    kept.append(rows[name])
                    while len(kept) > 1 and kept[0]["end_s"].max() < end / RATE_HZ - KEPT_S:
                        kept.popleft()
            if tables.length(rows["breaths"]):
                self._add_breaths(rows["breaths"])

    def signals(self, seconds: float) -> Chunk:
        """The latest samples."""
        with self._lock:
            start = max(self._end - round(min(seconds, KEPT_S) * RATE_HZ), 0)
            return Chunk(start, *self._signals[:, np.arange(start, self._end) % _KEPT_SAMPLES])

    def waves(self, seconds: float) -> dict[str, Any]:
        """The latest samples, with the breaths and events that lie in them."""
        start, pressure, flow = self.signals(seconds)
        start_s = start / RATE_HZ
        breaths, events = self._latest("breaths", start_s), self._latest("events", start_s)
        return {
            "start_s": start_s,
            "step_s": 1 / RATE_HZ,
            "pressure": numbers(pressure),
            "flow": numbers(flow),
            "breaths": records(breaths, _DRAWN_COLUMNS) if breaths else [],
            "events": records(events, tables.EVENT_COLUMNS) if events else [],
        }

    def values(self, population: str | None) -> dict[str, float | None]:
        """Medians of the last breaths, and rates over the last minute."""
        # Working them out once a second keeps the cost the same for any number of open pages.
        if self._values[0] != self._end // RATE_HZ:
            self._values = self._end // RATE_HZ, self._current(population)
        return self._values[1]

    def _current(self, population: str | None) -> dict[str, float | None]:
        now_s, recent = self._end / RATE_HZ, self._recent
        recent = recent[recent[:, 0] > now_s - KEPT_S]
        current = recent[recent[:, 0] > now_s - _VALUE_AGE_S[population]] if population else recent[:0]
        rates = _rates(recent[:, -_TERMS:].sum(axis=0, keepdims=True))
        values = dict.fromkeys((*_MEDIANS, *rates), np.nan)
        if len(current):
            values |= {name: rate[0] for name, rate in rates.items()}
            # Unassisted breaths have no peak pressure, and would pull the volume of SIMV's inflations about.
            inflations = current[current[:, 1] > 0]
            measured = (inflations if len(inflations) else current)[:, 2:-_TERMS]
            for name, column in zip(_MEDIANS, measured.T.tolist(), strict=True):
                known = [value for value in column if not math.isnan(value)][-_VALUE_BREATHS:]
                values[name] = statistics.median(known) if known else np.nan
        return dict(zip(values, numbers(np.array(list(values.values())), 3), strict=True))

    def trends(self) -> dict[str, Any]:
        """A value for each step of the last hour, over that step and the two before it."""
        with self._lock:
            last = self._end // (TREND_STEP_S * RATE_HZ)
            first = max(last - TREND_STEPS + 1, 0)
            sums = np.array([self._sums.get(step, np.zeros(_TERMS)) for step in range(first - 2, last + 1)])
        smooth = sums[2:] + sums[1:-1] + sums[:-2]
        smooth *= (sums[2:, :1] > 0) & (smooth[:, 1:2] >= _SHORTEST_TREND_S)
        lines = {name: numbers(rate, 3) for name, rate in _rates(smooth).items()}
        return {"start_s": first * TREND_STEP_S, "step_s": TREND_STEP_S, **lines}

    def _latest(self, name: str, from_s: float) -> Table | None:
        with self._lock:
            kept = [table for table in self._rows[name] if table["end_s"].max() > from_s]
        if not kept:
            return None
        columns = _DRAWN_COLUMNS if name == "breaths" else tables.EVENT_COLUMNS
        joined = tables.concatenate([{column: table[column] for column in columns} for table in kept])
        return {column: values[joined["end_s"] > from_s] for column, values in joined.items()}

    def _add_breaths(self, breaths: Table) -> None:
        steps, terms = (breaths["end_s"] // TREND_STEP_S).astype(int), _terms(breaths)
        columns = np.array([breaths["end_s"], breaths["kind"] != "unassisted", *(breaths[name] for name in _MEDIANS)])
        recent = np.concatenate([self._recent, np.concatenate([columns.T, terms], axis=1)[breaths["artefact"] == 0]])
        self._recent = recent[recent[:, 0] > self._end / RATE_HZ - KEPT_S]
        for step in dict.fromkeys(steps.tolist()):
            self._sums[step] = self._sums.get(step, 0) + terms[steps == step].sum(axis=0)
        while next(iter(self._sums)) < steps[-1] - TREND_STEPS - 2:
            del self._sums[next(iter(self._sums))]


def _terms(breaths: Table) -> np.ndarray:
    """What each breath adds to the sums that `_rates` divides."""
    inflation = breaths["kind"] != "unassisted"
    leak = breaths["leak_percent"]
    peak, product, stacked = (breaths[name] for name in STRENGTH)
    terms = [
        np.ones(len(leak)),
        breaths["end_s"] - breaths["start_s"],
        breaths["vte_ml"],
        inflation,
        inflation & np.any([breaths[label] for label in INTERACTIONS], axis=0),
        inflation & (leak == leak),
        inflation * leak,
        *(peak > 0, peak, product, stacked > 0, stacked),
    ]
    return (np.fmax(terms, 0) * (breaths["artefact"] == 0)).T


def _rates(sums: np.ndarray) -> dict[str, np.ndarray]:
    breaths, seconds, volume_ml, inflations, asynchronous, leaks, leak, efforts, peak, product, stacks, stacked = sums.T
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "rate_per_min": 60 * breaths / seconds,
            "minute_volume_l": 0.06 * volume_ml / seconds,
            "asynchrony_percent": 100 * asynchronous / inflations,
            "leak_percent": leak / leaks,
            "effort_peak_mbar": np.where(breaths > 0, peak / np.maximum(efforts, 1), np.nan),
            "effort_ptp_mbar_s_per_min": 60 * product / seconds,
            "stacked_volume_ml": np.where(breaths > 0, stacked / np.maximum(stacks, 1), np.nan),
        }
