"""Reads complete spans in order: lung flow, key points, muscle pressure, efforts and the signs of interactions."""

from typing import NamedTuple

import numpy as np

from rulebased import effort as efforts
from rulebased.cycles import ARTEFACT, DROP, END, HFOV, INFLATION, INSPIRATION_END, RISE, START, TEMPO, UNASSISTED
from rulebased.effort import fit_mechanics, samples
from rulebased.kernels import kernel, subroutine
from rulebased.labels import KEY_POINTS, RATE_HZ
from rulebased.leak import ML_PER_SAMPLE, new_leak, observe_span
from rulebased.records import Record, record
from rulebased.signs import SIGNS, measure_signs
from rulebased.states import flow_points, pressure_points
from rulebased.thresholds import Thresholds

_BEFORE_S = 0.3
_AFTER_S = 0.3


class Reading(NamedTuple):
    key_points: np.ndarray
    signs: np.ndarray
    effort: np.ndarray
    muscle_pressure: np.ndarray


class SpanReader:
    def __init__(self, population: str, limits: Thresholds) -> None:
        tempo = TEMPO[population]
        self.before, self.after = int(_BEFORE_S * tempo * RATE_HZ), int(_AFTER_S * tempo * RATE_HZ)
        self._state = state = record(
            " ".join(["tempo peep cycles stacked", efforts.MECHANICS_FIELDS, *limits._fields]),
            "before after first last start end rise drop inspiration_end next_rise followed leading gap",
        )
        state["tempo"], state["before"], state["after"] = tempo, self.before, self.after
        state["resistance"], state["elastance"] = (2.0, 1.0) if tempo == 1 else (0.2, 0.025)
        for name, value in limits._asdict().items():
            state[name] = value
        self._leak = new_leak(tempo, limits.moving_l_per_min)

    def read(self, pressure: np.ndarray, flow: np.ndarray, marks: np.ndarray, spans: np.ndarray) -> Reading:
        start, end = spans[0, START], spans[-1, END]
        points, signs = np.full((len(spans), len(KEY_POINTS)), np.nan), np.zeros(len(spans), SIGNS)
        effort, muscle = np.full(len(flow), -1.0), np.zeros(len(flow))
        _read(effort[start:end], pressure, flow, marks, spans, self._state, self._leak, points, signs, effort, muscle)
        return Reading(points, signs, effort[start:end], muscle[start:end])


@kernel
def _read(cost, pressure, flow, marks, spans, states, leaks, points, signs, effort, out):  # type: ignore
    s, leak = states[0], leaks[0]
    n = len(flow)
    lift, lung, volume, muscle = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    runs = np.empty((4096, 2), np.int64)
    for k in range(len(spans)):
        start, end, rise, drop = spans[k, START], spans[k, END], spans[k, RISE], spans[k, DROP]
        inspiration_end = spans[k, INSPIRATION_END]
        first, last = max(start - s["before"], 0), min(end + s["after"], n)
        s["first"], s["last"], s["start"], s["end"], s["rise"], s["drop"] = first, last, start, end, rise, drop
        s["inspiration_end"] = inspiration_end
        seen = 0
        for i in range(start, end):
            seen |= int(marks[i])
        readable = not seen & (ARTEFACT | HFOV)
        s["followed"], s["next_rise"] = 0, last
        for i in range(end, last):
            if marks[i] & (INFLATION | UNASSISTED):
                s["followed"] = 1
            if marks[i] & INFLATION:
                s["next_rise"] = i
                break
        if readable and inspiration_end >= 0 and last > end:
            observe_span(leak, pressure, flow, start, inspiration_end + samples(s, 0.15), end)
        total = 0.0
        for i in range(first, last):
            a, b = max(i - 1, first), min(i + 1, last - 1)
            p = (pressure[a] + 2 * pressure[i] + pressure[b]) / 4
            lung[i] = (flow[a] + 2 * flow[i] + flow[b]) / 4 - leak["offset"] - leak["conductance"] * p
            total += lung[i] * ML_PER_SAMPLE
            lift[i], volume[i] = p, total
        weights = level = 0.0
        for i in range(min(max(inspiration_end + samples(s, 0.15), start), end - 1), end):
            weights += 1
            level += lift[i]
        if readable and end - inspiration_end > samples(s, 0.2) or s["cycles"] == 0:
            s["cycles"] += 1
            s["peep"] += max(0.3, 1 / s["cycles"]) * (level / weights - s["peep"])
        base = volume[start]
        for i in range(first, last):
            lift[i] -= s["peep"]
            volume[i] -= base
        if rise >= 0 and readable:
            fit_mechanics(s, lift, lung, volume, rise, drop, first, end)
        for i in range(first, last):
            muscle[i] = s["elastance"] * volume[i] + s["resistance"] * lung[i] - lift[i]
        for i in range(start, end):
            out[i] = muscle[i]
        if inspiration_end >= 0:
            flow_points(lung, start, inspiration_end, end, s["moving_l_per_min"], runs, points[k])
        if rise >= 0:
            pressure_points(lift, rise, drop, end, 0.0, runs, points[k])
        measure_signs(s, signs[k], lift, lung, volume, muscle, effort)
