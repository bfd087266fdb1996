"""Marks for each sample of a stream: inflation, unassisted breath, inward flow, artefact and oscillation.

The ventilator moves pressure and flow the same way; the patient moves them in opposite ways. So an inflation is sought
in the *drive*, pressure above PEEP plus a little of the flow, in which the patient's part nearly cancels.

Samples pass through ring buffers. Decisions are made `ahead` samples behind the newest, and may rewrite the marks of
`behind` samples before that, so the size of the pieces cannot matter.
"""

import numpy as np

from rulebased import quality
from rulebased.cycles import ARTEFACT, HFOV, INFLATION, INWARD, MARK_TYPE, TEMPO, UNASSISTED
from rulebased.inflations import (
    HASTY_S,
    begin_cycle,
    begin_inflation,
    end_inflation,
    foot_of_edge,
    has_cycled,
    is_rising,
    learn_size,
    only_dips,
)
from rulebased.kernels import kernel, subroutine
from rulebased.labels import RATE_HZ
from rulebased.leak import ML_PER_SAMPLE, new_leak, observe_rest, rest_step
from rulebased.records import Record, record
from rulebased.starved import follow_starvation, is_starved, steps_up
from rulebased.thresholds import Thresholds
from rulebased.traces import RING, samples

# Times are for newborns, and are multiplied by the tempo.
_AHEAD_S = 0.2
_BEHIND_S = 0.35
# Inward flow this soon after cycling belongs to the inflation's own cycle.
_AFTERMATH_S = 0.14
_PEEP_MEMORY_S = 1.0
# Pressure that stands above this, and from which no inflation has risen, may be a held inflation and not PEEP.
_HELD_MBAR = 10.0
# So many inflations in a row that are hasty (a burst, as in cough or suction), or move no gas, are artefact.
_IN_A_ROW = 3

# What a ventilator's circuit loses at the usual peak flow.
_CIRCUIT_DROP_MBAR = {"neonatal": 0.8, "adult": 2.0}
# Stand-ins until the first breath: (peak flow in L/min, tidal volume in mL).
_FIRST_BREATH = {"neonatal": (3.0, 3.0), "adult": (40.0, 300.0)}


class Marker:
    """Marks one stretch of signal without gaps, `delay` samples late."""

    def __init__(self, population: str, limits: Thresholds) -> None:
        tempo = TEMPO[population]
        self._state = state = record(
            "tempo moving inflating_mbar unassisted_share circuit_drop usual_peak usual_ml breaths peep peep_weight "
            "trough top peak_flow least_flow volume_ml wave_ml wave_peak pressure_sum flow_sum "
            "pressure_1 pressure_2 flow_1 flow_2 floor resting low_samples exhaled_ml peak_1 peak_2 ml_1 ml_2",
            "at ahead behind inflating rise drop wave_start unassisted summed rest_due flowless "
            "starved hasty rang held inflations",
        )
        state["tempo"], state["circuit_drop"] = tempo, _CIRCUIT_DROP_MBAR[population]
        state["moving"], state["inflating_mbar"] = limits.moving_l_per_min, limits.inflating_mbar
        state["unassisted_share"] = limits.unassisted_share
        state["usual_peak"], state["usual_ml"] = _FIRST_BREATH[population]
        ahead, behind = int(_AHEAD_S * tempo * RATE_HZ), int(_BEHIND_S * tempo * RATE_HZ)
        state["ahead"], state["behind"], state["wave_start"], state["drop"] = ahead, behind, -1, -RING
        # `held` is when PEEP was last guessed from a pressure that stood, until a breath confirms it; then -1.
        state["rang"], state["held"] = -RING, 0
        self.delay = ahead + behind
        self._leak = new_leak(tempo, limits.moving_l_per_min)
        self._swings = np.concatenate([quality.new_swings(), quality.new_swings()])
        self._rings = np.zeros(RING + 1), np.zeros(RING + 1), np.zeros(RING + 1, np.int64)
        self._first = np.empty((2, 0))
        self._started = False

    def push(self, pressure: np.ndarray, flow: np.ndarray) -> np.ndarray:
        """Take in samples, and return the marks that are now final."""
        if not self._started:
            self._first = np.concatenate([self._first, [pressure, flow]], axis=1)
            return self._start() if self._first.shape[1] > self.delay else np.empty(0, MARK_TYPE)
        return self._scan(pressure, flow)

    def finish(self) -> np.ndarray:
        """The remaining marks, decided as if pressure stayed where it is and flow stopped."""
        if not self._first.size:
            return np.empty(0, MARK_TYPE)
        early = [] if self._started else [self._start()]
        held = np.full(self.delay, self._state["pressure_1"][0])
        return np.concatenate([*early, self._scan(held, np.zeros(self.delay))])

    def _start(self) -> np.ndarray:
        """Take the first PEEP from low pressures at little flow, since a recording may begin inside an inflation."""
        pressure, flow = self._first
        self._started, self._first = True, self._first[:, :1].copy()
        early, speed, state = pressure[: self.delay], np.abs(flow[: self.delay]), self._state
        quiet = early[speed <= max(speed.min(), 0.15 * speed.max())]
        peep = min(np.median(quiet[quiet <= quiet.min() + 1.5]), np.sort(early)[len(early) // 5] + 1.5)
        state["peep"] = state["floor"] = state["trough"] = self._rings[0][:] = max(peep, 0.0)
        state["pressure_1"] = state["pressure_2"] = pressure[0]
        state["flow_1"] = state["flow_2"] = flow[0]
        return self._scan(pressure, flow)

    def _scan(self, pressure: np.ndarray, flow: np.ndarray) -> np.ndarray:
        marks = np.empty(len(flow), MARK_TYPE)
        before_the_start = max(self.delay + 1 - int(self._state["at"][0]), 0) - 1
        signals = np.ascontiguousarray(pressure, float), np.ascontiguousarray(flow, float)
        _scan(*signals, marks, self._state, self._leak, self._swings, *self._rings)
        return marks[max(before_the_start, 0) :]


@kernel
def _scan(
    raw_pressure: np.ndarray,
    raw_flow: np.ndarray,
    out: np.ndarray,
    states: np.ndarray,
    leaks: np.ndarray,
    swings: np.ndarray,
    pressure: np.ndarray,
    flow: np.ndarray,
    marks: np.ndarray,
) -> None:
    s, leak, pressure_swings, flow_swings = states[0], leaks[0], swings[0], swings[1]
    first, ahead, delay, tempo = int(s["at"]), int(s["ahead"]), int(s["ahead"] + s["behind"]), s["tempo"]
    step = rest_step(leak)
    for index in range(len(out)):
        newest = first + index
        p, f = raw_pressure[index], raw_flow[index]
        pressure[(newest - 1) & RING] = (p + 2 * s["pressure_1"] + s["pressure_2"]) / 4
        flow[(newest - 1) & RING] = (f + 2 * s["flow_1"] + s["flow_2"]) / 4
        s["pressure_2"], s["pressure_1"], s["flow_2"], s["flow_1"] = s["pressure_1"], p, s["flow_1"], f

        marks[newest & RING] = 0
        for back in range(min(quality.oscillating(pressure_swings, p), delay + 1)):
            marks[(newest - back) & RING] = HFOV
        s["low_samples"] = s["low_samples"] + quality.low_weight(p) if _is_low(s, p) else 0.0
        unreadable = quality.turbulent(flow_swings, flow[(newest - 1) & RING], s["usual_peak"], tempo)
        for back in range(min(max(unreadable, quality.pressure_lost(s["low_samples"], tempo)), delay + 1)):
            marks[(newest - back) & RING] |= ARTEFACT

        at = newest - ahead
        if at >= 0 and marks[at & RING] & HFOV:
            s["inflating"], s["wave_start"], s["summed"], s["pressure_sum"], s["flow_sum"] = 0, -1, 0, 0.0, 0.0
        elif at >= 0:
            p, f = pressure[at & RING], flow[at & RING]
            lung = f - leak["offset"] - leak["conductance"] * p
            _follow_floor(s, p)
            lift = p - s["peep"]
            drive = lift + s["circuit_drop"] * lung / s["usual_peak"]
            s["summed"] += 1
            s["pressure_sum"] += p
            s["flow_sum"] += f
            follow_starvation(s, lift)
            if steps_up(s, pressure, flow, at, lung):
                if s["inflating"]:
                    end_inflation(s, pressure, flow, marks, at)
                begin_inflation(s, leak, marks, at, at)
            elif s["inflating"]:
                cycled = has_cycled(s, at, lift, drive, lung) and not only_dips(s, pressure, flow, at, f - lung)
                if cycled and (s["held"] == at or not is_starved(s, pressure, flow, at, lung)):
                    end_inflation(s, pressure, flow, marks, at)
                    # The trickle that a starved patient draws until the next inflation does not start its cycle.
                    s["resting"] = min(max(lung, 0.0), 0.15 * s["usual_peak"]) if s["starved"] else s["resting"]
            elif drive > s["inflating_mbar"] and is_rising(s, pressure, flow, at, lung):
                begin_inflation(s, leak, marks, foot_of_edge(s, pressure, at), at)
            else:
                s["exhaled_ml"] += max(-lung, 0.0) * ML_PER_SAMPLE
                _follow_peep(s, pressure, at, lung)
                if _follow_wave(s, at, lung - s["resting"]):
                    _begin_unassisted(s, leak, marks, at)
                if at >= s["rest_due"]:
                    s["rest_due"] = at + step
                    before, after = flow[(at - 2 * step) & RING], f
                    observe_rest(leak, pressure[(at - step) & RING], before, flow[(at - step) & RING], after)
                    # Slow, steady inward flow is leak that the estimate has yet to learn.
                    if abs(f - flow[(at - step) & RING]) < 0.6 * s["moving"] and lung < 0.15 * s["usual_peak"]:
                        s["resting"] = max(lung, 0.0)
                s["resting"] = min(s["resting"], max(lung, 0.0))
            mark = INFLATION if s["inflating"] else UNASSISTED * s["unassisted"]
            burst = s["hasty"] >= _IN_A_ROW and (s["inflating"] > 0 or at - s["drop"] < samples(s, HASTY_S))
            mark |= ARTEFACT * int(burst or s["flowless"] >= _IN_A_ROW)
            marks[at & RING] |= mark | INWARD * int(lung - s["resting"] > s["moving"])
        out[index] = marks[(newest - delay) & RING]
    s["at"] = first + len(out)


@subroutine
def _is_low(s: Record, pressure: float) -> bool:
    return quality.pressure_is_low(pressure, s["peep"]) and (s["held"] < 0 or s["peep"] < _HELD_MBAR)


@subroutine
def _follow_floor(s: Record, pressure: float) -> None:
    """PEEP cannot lie far under the lowest fifth of all pressures. This frees it from a wrong first guess."""
    s["floor"] += 0.04 / s["tempo"] * (int(pressure > s["floor"]) - 0.8)
    s["peep"] = max(s["peep"], s["floor"] - 1.0)


@subroutine
def _follow_peep(s: Record, pressures: np.ndarray, at: int, lung: float) -> None:
    """PEEP is the pressure between inflations when little gas moves; trigger dips and expiratory peaks count less."""
    pressure = pressures[at & RING]
    if pressure < s["peep"] - 3 * s["inflating_mbar"] and _has_settled(s, pressures, at, lung):
        s["peep"] = s["floor"] = pressure
    s["trough"] = min(s["trough"] + 0.02 / s["tempo"], pressure)
    if at - s["drop"] < samples(s, 0.2) or (s["low_samples"] and s["low_samples"] < 120 * RATE_HZ):
        return
    busy = 5 * lung / s["usual_peak"]
    weight = 1 / (1 + busy * busy)
    s["peep_weight"] = min(s["peep_weight"] + weight, 0.5 * _PEEP_MEMORY_S * RATE_HZ * s["tempo"])
    s["peep"] += weight / (s["peep_weight"] + 5) * min(max(pressure - s["peep"], -2.0), 1.0)


@subroutine
def _has_settled(s: Record, pressure: np.ndarray, at: int, lung: float) -> bool:
    """Pressure stands still and the patient draws no gas, so it is the ventilator's choice."""
    if lung > s["moving"] or pressure[at & RING] < -1 or _is_low(s, pressure[at & RING]):
        return False
    for i in range(at, at + samples(s, 0.15)):
        if abs(pressure[i & RING] - pressure[at & RING]) > 0.6 * s["inflating_mbar"]:
            return False
    return True


@subroutine
def _follow_wave(s: Record, at: int, lung: float) -> bool:
    """Follow inward flow at PEEP. True when it has just become large enough for a breath."""
    if lung <= s["moving"]:
        if s["unassisted"]:
            # Slowly, so that on CPAP the yardstick becomes the patient's own breaths.
            learn_size(s, s["wave_peak"], s["wave_ml"], 0.03)
        s["wave_start"], s["unassisted"] = -1, 0
        return False
    if s["wave_start"] < 0:
        s["wave_start"], s["wave_ml"], s["wave_peak"] = at, 0.0, 0.0
    s["wave_ml"] += lung * ML_PER_SAMPLE
    s["wave_peak"] = max(s["wave_peak"], lung)
    if s["unassisted"] or s["wave_start"] - max(s["drop"], s["rang"]) < samples(s, _AFTERMATH_S):
        return False
    return s["wave_ml"] >= s["unassisted_share"] * s["usual_ml"]


@subroutine
def _begin_unassisted(s: Record, leak: Record, marks: np.ndarray, at: int) -> None:
    for i in range(max(s["wave_start"], at - s["behind"]), at):
        marks[i & RING] |= UNASSISTED
    begin_cycle(s, leak, s["wave_ml"])
    s["unassisted"], s["flowless"], s["held"] = 1, 0, -1
