"""Marks for each sample of a stream: inflation, unassisted breath, inward flow, artefact and oscillation.

The ventilator moves pressure and flow the same way; the patient moves them in opposite ways. So an inflation is sought
in the *drive*, pressure above PEEP plus a little of the flow, in which the patient's part nearly cancels.

Samples pass through ring buffers. Decisions are made `ahead` samples behind the newest, and may rewrite the marks of
`behind` samples before that, so the size of the pieces cannot matter.
"""

import numpy as np

from rulebased import quality
from rulebased.cycles import ARTEFACT, HFOV, INFLATION, INWARD, MARK_TYPE, TEMPO, UNASSISTED
from rulebased.kernels import kernel, subroutine
from rulebased.labels import RATE_HZ
from rulebased.leak import ML_PER_SAMPLE, new_leak, observe_cycle, observe_rest, rest_step
from rulebased.records import Record, record
from rulebased.thresholds import Thresholds

# Times are for newborns, and are multiplied by the tempo.
_AHEAD_S = 0.2
_BEHIND_S = 0.35
# Pressure that stays up for longer than this is a new PEEP.
_LONGEST_INFLATION_S = 1.8
# An inflation holds pressure up for at least this long; water and ringing do not.
_SUSTAINED_S = 0.1
# Inward flow this soon after cycling belongs to the inflation's own cycle.
_AFTERMATH_S = 0.2
_PEEP_MEMORY_S = 1.0

# What a ventilator's circuit loses at the usual peak flow.
_CIRCUIT_DROP_MBAR = {"neonatal": 0.8, "adult": 2.0}
# Stand-ins until the first breath: (peak flow in L/min, tidal volume in mL).
_FIRST_BREATH = {"neonatal": (3.0, 3.0), "adult": (40.0, 300.0)}
# An edge begins where its slope reaches this share of its steepest.
_KNEE_SHARE = 0.22
# Pressure that falls while flow stays above this share of its peak has been pulled down by the patient.
_SAG_FLOW_SHARE = 0.72

_RING = 511  # a mask: the buffers are one longer, which is more than an adult's `ahead` and `behind`


class Marker:
    """Marks one stretch of signal, `delay` samples late."""

    def __init__(self, population: str, limits: Thresholds) -> None:
        tempo = TEMPO[population]
        self._state = state = record(
            "tempo moving inflating_mbar unassisted_share circuit_drop usual_peak usual_ml breaths peep peep_weight "
            "trough top peak_flow least_flow volume_ml wave_ml wave_peak pressure_sum flow_sum "
            "pressure_1 pressure_2 flow_1 flow_2",
            "at ahead behind inflating rise drop wave_start unassisted summed rest_due low_samples flowless",
        )
        state["tempo"], state["circuit_drop"] = tempo, _CIRCUIT_DROP_MBAR[population]
        state["moving"], state["inflating_mbar"] = limits.moving_l_per_min, limits.inflating_mbar
        state["unassisted_share"] = limits.unassisted_share
        state["usual_peak"], state["usual_ml"] = _FIRST_BREATH[population]
        ahead, behind = int(_AHEAD_S * tempo * RATE_HZ), int(_BEHIND_S * tempo * RATE_HZ)
        state["ahead"], state["behind"], state["wave_start"], state["drop"] = ahead, behind, -1, -_RING
        self.delay = ahead + behind
        self._leak = new_leak(tempo, limits.moving_l_per_min)
        self._swings = np.concatenate([quality.new_swings(), quality.new_swings()])
        self._rings = np.zeros(_RING + 1), np.zeros(_RING + 1), np.zeros(_RING + 1, np.int64)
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
        """Take the first PEEP from the lowest pressures, since a recording may begin inside an inflation."""
        pressure, flow = self._first
        self._started, self._first = True, self._first[:, :1].copy()
        early, state = pressure[: self.delay], self._state
        state["peep"] = state["trough"] = self._rings[0][:] = np.median(early[early < early.min() + 1.5])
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
        pressure[(newest - 1) & _RING] = (p + 2 * s["pressure_1"] + s["pressure_2"]) / 4
        flow[(newest - 1) & _RING] = (f + 2 * s["flow_1"] + s["flow_2"]) / 4
        s["pressure_2"], s["pressure_1"], s["flow_2"], s["flow_1"] = s["pressure_1"], p, s["flow_1"], f

        marks[newest & _RING] = 0
        for back in range(min(quality.oscillating(pressure_swings, p), delay + 1)):
            marks[(newest - back) & _RING] = HFOV
        s["low_samples"] = s["low_samples"] + 1 if quality.pressure_is_low(p, s["peep"]) else 0
        unreadable = quality.turbulent(flow_swings, flow[(newest - 1) & _RING], s["usual_peak"], tempo)
        for back in range(min(max(unreadable, quality.pressure_lost(s["low_samples"], tempo)), delay + 1)):
            marks[(newest - back) & _RING] |= ARTEFACT

        at = newest - ahead
        if at >= 0 and marks[at & _RING] & HFOV:
            s["inflating"], s["wave_start"], s["summed"], s["pressure_sum"], s["flow_sum"] = 0, -1, 0, 0.0, 0.0
        elif at >= 0:
            p, f = pressure[at & _RING], flow[at & _RING]
            lung = f - leak["offset"] - leak["conductance"] * p
            lift = p - s["peep"]
            drive = lift + s["circuit_drop"] * lung / s["usual_peak"]
            s["summed"] += 1
            s["pressure_sum"] += p
            s["flow_sum"] += f
            if s["inflating"]:
                if _has_cycled(s, at, lift, drive, lung):
                    _end_inflation(s, pressure, flow, marks, at)
            elif drive > s["inflating_mbar"] and _is_rising(s, pressure, flow, at, lung):
                _begin_inflation(s, leak, pressure, marks, at)
            else:
                _follow_peep(s, at, p, lung)
                if _follow_wave(s, at, lung):
                    _begin_unassisted(s, leak, marks, at)
                if at >= s["rest_due"]:
                    s["rest_due"] = at + step
                    before, after = flow[(at - 2 * step) & _RING], f
                    observe_rest(leak, pressure[(at - step) & _RING], before, flow[(at - step) & _RING], after)
            mark = INFLATION if s["inflating"] else UNASSISTED * s["unassisted"]
            marks[at & _RING] |= mark | INWARD * int(lung > s["moving"]) | ARTEFACT * s["flowless"]
        out[index] = marks[(newest - delay) & _RING]
    s["at"] = first + len(out)


@subroutine
def _samples(s: Record, seconds: float) -> int:
    return int(seconds * RATE_HZ * s["tempo"] + 0.5)


@subroutine
def _follow_peep(s: Record, at: int, pressure: float, lung: float) -> None:
    """PEEP is the pressure between inflations when little gas moves; trigger dips and expiratory peaks count less."""
    s["trough"] = min(s["trough"] + 0.02 / s["tempo"], pressure)
    if at - s["drop"] < _samples(s, _AFTERMATH_S) or (s["low_samples"] and s["low_samples"] < 120 * RATE_HZ):
        return
    busy = 5 * lung / s["usual_peak"]
    weight = 1 / (1 + busy * busy)
    s["peep_weight"] = min(s["peep_weight"] + weight, 0.5 * _PEEP_MEMORY_S * RATE_HZ * s["tempo"])
    s["peep"] += weight / (s["peep_weight"] + 5) * min(max(pressure - s["peep"], -2.0), 1.0)


@subroutine
def _is_rising(s: Record, pressure: np.ndarray, flow: np.ndarray, at: int, lung: float) -> bool:
    """Pressure has risen, is not pushed up by the patient, and stays up."""
    p, least = pressure[at & _RING], s["inflating_mbar"]
    lift = p - s["peep"]
    if lift < 0.4 * least or p - s["trough"] < 0.8 * least or p <= pressure[(at - 2) & _RING]:
        return False
    gained = flow[at & _RING] - flow[(at - _samples(s, 0.08)) & _RING]
    if lung < s["moving"] and (lift < 4 * least or gained < -s["moving"]):
        return False
    length, total = _samples(s, _SUSTAINED_S), 0.0
    for i in range(at + 1, at + length + 1):
        total += min(pressure[i & _RING] - s["peep"], 2 * least)
    return total > 0.7 * least * length


@subroutine
def _begin_inflation(s: Record, leak: Record, pressure: np.ndarray, marks: np.ndarray, at: int) -> None:
    """Mark back to the foot of the pressure edge."""
    reach, steepest = _samples(s, 0.012), 0.0
    for i in range(at - 4 * reach, at + 3 * reach):
        steepest = max(steepest, pressure[(i + reach) & _RING] - pressure[(i - reach) & _RING])
    slope = 0.5 * _KNEE_SHARE * steepest / (2 * reach)
    rise, lowest = at, pressure[at & _RING]
    for i in range(at - 1, max(at - s["behind"], s["drop"] + 2 * reach + 2, 0) - 1, -1):
        height = pressure[i & _RING] + slope * (at - i)
        if height < lowest:
            rise, lowest = i, height
    for i in range(rise, at):
        marks[i & _RING] |= INFLATION
    if not s["unassisted"]:
        _begin_cycle(s, leak, s["wave_ml"] if s["wave_start"] >= 0 else 0.0)
    s["volume_ml"] = s["wave_ml"] if s["wave_start"] >= 0 else 0.0
    s["inflating"], s["rise"], s["unassisted"], s["wave_start"] = 1, rise, 0, -1
    s["top"] = s["peak_flow"] = 0.0
    s["least_flow"] = s["usual_peak"]


@subroutine
def _begin_cycle(s: Record, leak: Record, inhaled_ml: float) -> None:
    """Hand the cycle that has ended to the leak estimate, without the gas that the new one has already taken."""
    taken = inhaled_ml / ML_PER_SAMPLE
    if s["breaths"] > 0 and s["summed"] > 0 and not s["flowless"] and not s["low_samples"]:
        observe_cycle(leak, s["summed"], s["pressure_sum"], s["flow_sum"] - taken)
    s["breaths"] += 1
    s["summed"], s["pressure_sum"], s["flow_sum"] = 0, 0.0, taken


@subroutine
def _has_cycled(s: Record, at: int, lift: float, drive: float, lung: float) -> bool:
    s["top"], s["peak_flow"] = max(s["top"], drive), max(s["peak_flow"], lung)
    s["least_flow"] = min(s["least_flow"], lung)
    s["volume_ml"] += max(lung, 0.0) * ML_PER_SAMPLE
    if at - s["rise"] > _samples(s, _LONGEST_INFLATION_S):
        s["peep"] += lift
        return True
    if lung < -s["moving"]:
        return drive < 0.55 * s["top"]
    if lung > _SAG_FLOW_SHARE * s["peak_flow"] and at - s["rise"] < _samples(s, 0.6):
        return False
    return drive < 0.25 * s["top"] or lift < 0.15 * s["top"]


@subroutine
def _end_inflation(s: Record, pressure: np.ndarray, flow: np.ndarray, marks: np.ndarray, at: int) -> None:
    """Unmark back to the knee of the falling edge."""
    reach, share = _samples(s, 0.012), s["circuit_drop"] / s["usual_peak"]
    drop, steepest = at, 0.0
    for i in range(at + 2 * reach, max(at - s["behind"], s["rise"] + _samples(s, 0.06)), -1):
        early, late = (i - reach) & _RING, (i + reach) & _RING
        fall = pressure[early] - pressure[late] + share * (flow[early] - flow[late])
        steepest = max(steepest, fall)
        if i < at and fall < _KNEE_SHARE * steepest and pressure[i & _RING] - s["peep"] > 0.3 * s["top"]:
            break
        drop = min(i, at)
    for i in range(drop, at):
        marks[i & _RING] &= ~INFLATION
    s["inflating"], s["drop"], s["trough"] = 0, drop, pressure[at & _RING]
    s["rest_due"] = at + _samples(s, 0.3)
    # Pressure without flow is a blocked tube or a dead sensor: nothing to read, and nothing to learn from.
    swing = max(s["peak_flow"] - s["least_flow"], 0.0)
    s["flowless"] = int(s["top"] > 4 * s["inflating_mbar"] and swing < max(0.1 * s["usual_peak"], s["moving"]))
    if not s["flowless"]:
        _learn_size(s, s["peak_flow"], s["volume_ml"], 0.3)


@subroutine
def _learn_size(s: Record, peak_flow: float, volume_ml: float, rate: float) -> None:
    rate = max(rate, 1 / s["breaths"])
    s["usual_peak"] = max(s["usual_peak"] + rate * (peak_flow - s["usual_peak"]), 4 * s["moving"])
    s["usual_ml"] += rate * (volume_ml - s["usual_ml"])


@subroutine
def _follow_wave(s: Record, at: int, lung: float) -> bool:
    """Follow inward flow at PEEP. True when it has just become large enough for a breath."""
    if lung <= s["moving"]:
        if s["unassisted"]:
            # Slowly, so that on CPAP the yardstick becomes the patient's own breaths.
            _learn_size(s, s["wave_peak"], s["wave_ml"], 0.03)
        s["wave_start"], s["unassisted"] = -1, 0
        return False
    if s["wave_start"] < 0:
        s["wave_start"], s["wave_ml"], s["wave_peak"] = at, 0.0, 0.0
    s["wave_ml"] += lung * ML_PER_SAMPLE
    s["wave_peak"] = max(s["wave_peak"], lung)
    if s["unassisted"] or s["wave_start"] - s["drop"] < _samples(s, _AFTERMATH_S):
        return False
    return s["wave_ml"] >= s["unassisted_share"] * s["usual_ml"] and s["wave_peak"] > 2 * s["moving"]


@subroutine
def _begin_unassisted(s: Record, leak: Record, marks: np.ndarray, at: int) -> None:
    for i in range(max(s["wave_start"], at - s["behind"]), at):
        marks[i & _RING] |= UNASSISTED
    _begin_cycle(s, leak, s["wave_ml"])
    s["unassisted"], s["flowless"] = 1, 0
