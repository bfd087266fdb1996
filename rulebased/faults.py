"""Faults of circuit and sensor, from the signal alone. No detector has a say here, so none can silence them.

Each tick is compared with the patient's usual PEEP, peak pressure and swing of flow. Those are learnt from epochs of
a few breaths, and never from one that holds a sign of a fault.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rulebased import ticks as t
from rulebased.cycles import TEMPO
from rulebased.kernels import kernel, subroutine
from rulebased.ticks import NOT_QUITE_ZERO, TICK_S


class FaultLimits(NamedTuple):
    """`configs/alarms/default.yaml` explains these."""

    peep_share: float
    trough_mbar: float
    peak_share: float
    without_peep_s: float
    zeroing_s: float
    occlusion_s: float
    flow_share: float
    least_flow_l_per_min: float
    inflations: float
    offset_share: float


# What is found at each tick. Times say for how long something has been so, and are 0 when it is not.
SIGNS = np.dtype(
    [
        (name, np.float64)
        for name in (
            "lost_s",  # pressure is lost
            "pouring_s",  # the same, but for what a blower holds up as gas pours out of an open circuit
            "excused",  # 1 while low pressure may still be a sensor that zeroes itself, or an occlusion manoeuvre
            "sagging_s",  # its troughs are well under PEEP: not proof, but what a disconnection must show
            "blocked_s",  # flow is about zero although pressure is delivered
            "stuck_s",  # the same at a flow other than zero
            "still_s",  # flow does not move, whatever pressure does
            "weak_s",  # flow moves little: not proof, but what an obstruction must show
            "offset_s",  # mean flow is far from zero
            "one_way_s",  # flow hardly reverses
            "drifting_s",  # mean flow is further from zero than a leak would take it
            "breathless_s",  # neither an inflation nor a breath
            "uninflated_s",
            "oscillating_s",  # pressure oscillates: high-frequency ventilation, or a lot of water
            "steady_s",  # apart from oscillation, pressure stays level
            "inflations",  # full ones in a tick, smoothed
            "mean_flow",  # L/min, over the last breaths
            "still_swing",  # L/min, while flow does not move
            "usual_peep",  # mbar; like the next two, 0 until it is known
            "usual_peak",
            "usual_swing",  # L/min, from peak inflow to peak outflow; of the oscillation while there is one
        )
    ]
)
_STATE = np.dtype(
    [
        (name, np.float64)
        for name in (
            *(
                "low_s",
                "since_trough_s",
                "zero_s",
                "open_s",
                "inward_s",
                "inward_sum",
                "spilling_s",
                "spilt_troughs_s",
                "oscillations",
            ),
            *("still_low", "still_high", "still_sum", "still_rises", "risen", "last_flow_low", "last_flow_high"),
            *("filled", "suspect", "pressure_epochs"),
            *("breath_swing", "breath_epochs", "wave_swing", "wave_epochs"),
        )
    ]
)

# Times for newborns. An epoch holds an inflation even at the slowest rates; troughs come at least this often.
_EPOCH_S = 4.0
_TROUGH_EVERY_S = 1.0
_MEAN_FLOW_S = 1.5
_EPOCHS_REMEMBERED = 75
# Below this, lost pressure cannot be told from an expiration; and with no baseline, inflations reach the second.
_LEAST_PEEP_MBAR = 2.0
_LEAST_PEAK_MBAR = 5.0
_SAGGING_SHARE = 0.7
# A sensor that zeroes itself reads within this of zero.
_ZERO_MBAR = 1.0
# Only a closed circuit holds pressure this near to PEEP, or lets an effort pull it this far under zero. An effort
# through an open one is allowed the second number more at the usual swing of flow.
_AT_PEEP = (0.8, 1.25)
_PULL_MBAR = (2.0, 10.0)
# An effort against a closed circuit is over within the first. Around a zeroing, pressure is low for under the second.
_CLOSED_S, _OFF_ZERO_S = 3.0, 2.0
# Gas pours out when this share of the usual swing flows inwards for longer than any breath lasts, while inflations have
# shrunk to a share of the usual and mean pressure is under a share of PEEP. Suction seldom does all of that.
_POURING_SHARE, _POURING_S, _SHRUNK_SHARE, _POURING_PEEP_SHARE = 0.4, 3.5, 0.25, 0.85
# Less gas will do if the troughs are lost too: this share of the swing, under peaks of this share of the usual.
_SPILLING_SHARE, _SPILLING_PEAK_SHARE = 0.1, 0.4
# A blower can hold this much against an open end, which may be all of a low PEEP.
_BLOWER_MBAR = 4.0
# A rise of pressure is an inflation that should move gas if it goes this share of the way from PEEP to the usual peak.
_INFLATING_SHARE = 0.3
# Shares of the usual swing. A smaller one than the first is no breath, and is not learnt from.
_WEAK_SHARE = 0.3
_STUCK_SHARE = 0.07
_REVERSAL_SHARE = 0.1
# Turns of pressure per tick, smoothed. Oscillation at 4 Hz makes four.
_OSCILLATING = 2.5
_STEADY_SHARE = 0.15
# With a leak, the lungs still empty through the sensor, so flow reverses. A drift is taken to have begun this long
# before flow stopped reversing, or when its mean passed this share of the limit if that was later.
_DRIFT_LEAD_S = 4.0
_OFFSET_SHARE = 0.5


class FaultFinder:
    """Follows one patient's ticks."""

    def __init__(self, population: str, limits: FaultLimits) -> None:
        self._limits, self._tempo = limits, TEMPO[population]
        self._state, self._latest = np.zeros(1, _STATE), np.zeros(1, SIGNS)
        self._epoch = np.zeros((round(_EPOCH_S * self._tempo / TICK_S), t.COLUMNS))

    def push(self, ticks: np.ndarray) -> np.ndarray:
        """The `SIGNS` of each tick. One without samples repeats those of the tick before."""
        signs = np.empty(len(ticks), SIGNS)
        _find(ticks, self._limits, self._tempo, self._state, self._latest, self._epoch, signs)
        return signs


@kernel
def _find(
    ticks: np.ndarray,
    limits: FaultLimits,
    tempo: float,
    states: np.ndarray,
    latest: np.ndarray,
    epoch: np.ndarray,
    signs: np.ndarray,
) -> None:
    state, now = states[0], latest[0]
    for k in range(len(ticks)):
        tick = ticks[k]
        if tick[t.PRESENT]:
            _watch_oscillation(tick, state, now)
            _watch_pressure(tick, limits, tempo, state, now)
            _watch_pouring(tick, tempo, state, now)
            _watch_stillness(tick, limits, state, now)
            _watch_motion(tick, limits, tempo, state, now)
            for column in range(t.COLUMNS):
                epoch[int(state["filled"]), column] = tick[column]
            state["filled"] += 1
            state["suspect"] += now["lost_s"] + now["pouring_s"] + now["blocked_s"] + now["stuck_s"]
            if state["filled"] == len(epoch):
                if not state["suspect"]:
                    _learn(epoch, limits, state, now)
                state["filled"] = state["suspect"] = 0
        signs[k] = now


@subroutine
def _longer(seconds: float, holds: bool) -> float:
    return seconds + TICK_S if holds else 0.0


@subroutine
def _watch_oscillation(tick: np.ndarray, state: Any, now: Any) -> None:
    state["oscillations"] += 0.5 * (min(tick[t.OSCILLATIONS], 2.4 * _OSCILLATING) - state["oscillations"])
    now["oscillating_s"] = _longer(now["oscillating_s"], state["oscillations"] > _OSCILLATING)
    state["oscillations"] += NOT_QUITE_ZERO
    now["steady_s"] = _longer(now["steady_s"], tick[t.SLOW_SWING] <= _STEADY_SHARE * tick[t.SWING])
    now["usual_swing"] = state["wave_swing"] if now["oscillating_s"] else state["breath_swing"]
    full = 2 * (tick[t.PRESSURE_HIGH] - tick[t.PRESSURE_LOW]) > now["usual_peak"] - now["usual_peep"]
    now["inflations"] += 0.15 * (tick[t.RISES] * full - now["inflations"]) + NOT_QUITE_ZERO


@subroutine
def _flow_range(tick: np.ndarray, now: Any) -> tuple[float, float]:
    if now["oscillating_s"]:
        mean = tick[t.INFLOW] - tick[t.OUTFLOW]
        return mean - tick[t.FLOW_WAVE] / 2, mean + tick[t.FLOW_WAVE] / 2
    return tick[t.FLOW_LOW], tick[t.FLOW_HIGH]


@subroutine
def _watch_pressure(tick: np.ndarray, limits: FaultLimits, tempo: float, state: Any, now: Any) -> None:
    peep, high = now["usual_peep"], tick[t.PRESSURE_HIGH]
    low = tick[t.PRESSURE] if now["oscillating_s"] else tick[t.PRESSURE_LOW]
    has_peep = peep >= _LEAST_PEEP_MBAR
    trough = min(limits.peep_share * peep, limits.trough_mbar) if has_peep else _LEAST_PEEP_MBAR
    peak = max(limits.peak_share * now["usual_peak"], trough) if state["pressure_epochs"] else _LEAST_PEAK_MBAR
    state["since_trough_s"] = _longer(state["since_trough_s"], low >= trough)
    # What is left of an inflation may lift a whole tick above the trough, but cannot begin a loss.
    troughs = state["since_trough_s"] <= (_TROUGH_EVERY_S * tempo if state["low_s"] else 0.0)
    state["low_s"] = _longer(state["low_s"], troughs and high < peak)
    now["lost_s"] = state["low_s"] if has_peep or state["low_s"] >= limits.without_peep_s else 0.0
    sagging = has_peep and low < _SAGGING_SHARE * peep and high < max(peep, 2 * peak)
    now["sagging_s"] = _longer(now["sagging_s"], sagging)
    now["excused"] = _is_excused(tick, low < trough, limits, state, now)


@subroutine
def _is_excused(tick: np.ndarray, in_trough: bool, limits: FaultLimits, state: Any, now: Any) -> bool:
    peep, low, high = now["usual_peep"], tick[t.PRESSURE_LOW], tick[t.PRESSURE_HIGH]
    down_s = max(state["low_s"], now["sagging_s"])
    state["zero_s"] = state["zero_s"] + TICK_S * (max(high, -low) < _ZERO_MBAR) if down_s else 0.0
    # Zeroing begins and ends inside a tick, so it can touch one more than it fills.
    zeroing = 0 < state["zero_s"] <= limits.zeroing_s and down_s - state["zero_s"] < _OFF_ZERO_S
    zeroing = zeroing and (down_s <= limits.zeroing_s + TICK_S or not in_trough)

    inward = max(tick[t.FLOW_HIGH], 0.0) / now["usual_swing"] if now["usual_swing"] else 0.0
    held = peep >= _LEAST_PEEP_MBAR and _AT_PEEP[0] * peep < low and high < _AT_PEEP[1] * peep
    closed = (held and inward < _POURING_SHARE) or low < -_PULL_MBAR[0] - _PULL_MBAR[1] * min(inward, 1.0)
    state["open_s"] = _longer(state["open_s"], not closed)
    return bool(down_s > 0 and (zeroing or (state["open_s"] < _CLOSED_S and down_s < limits.occlusion_s)))


@subroutine
def _watch_pouring(tick: np.ndarray, tempo: float, state: Any, now: Any) -> None:
    peep, peak = now["usual_peep"], now["usual_peak"]
    uninflated = tick[t.PRESSURE_HIGH] - min(tick[t.PRESSURE_LOW], peep) < _SHRUNK_SHARE * (peak - peep)
    inward = now["usual_swing"] > 0 and tick[t.FLOW_LOW] > _POURING_SHARE * now["usual_swing"] and uninflated
    state["inward_s"] = _longer(state["inward_s"], inward)
    state["inward_sum"] = state["inward_sum"] + TICK_S * tick[t.PRESSURE] if inward else 0.0
    # A flow sensor that has drifted inwards leaves PEEP as it was.
    sunk = state["inward_sum"] < state["inward_s"] * (
        _BLOWER_MBAR if peep < _BLOWER_MBAR else _POURING_PEEP_SHARE * peep
    )
    spilling = tick[t.INFLOW] - tick[t.OUTFLOW] > _SPILLING_SHARE * now["usual_swing"] > 0
    low_peaks = tick[t.PRESSURE_HIGH] < _SPILLING_PEAK_SHARE * peak
    state["spilling_s"] = _longer(state["spilling_s"], spilling and low_peaks and peep >= _LEAST_PEEP_MBAR)
    state["spilt_troughs_s"] = (
        state["spilt_troughs_s"] + TICK_S * (not state["since_trough_s"]) if state["spilling_s"] else 0.0
    )
    troughs = 2 * state["spilt_troughs_s"] >= state["spilling_s"] and state["since_trough_s"] <= _TROUGH_EVERY_S * tempo
    pouring_s = max(state["inward_s"] if sunk else 0.0, state["spilling_s"] if troughs else 0.0)
    now["pouring_s"] = pouring_s if pouring_s >= _POURING_S else 0.0


@subroutine
def _watch_stillness(tick: np.ndarray, limits: FaultLimits, state: Any, now: Any) -> None:
    largest = max(limits.flow_share * now["usual_swing"], limits.least_flow_l_per_min)
    flow_low, flow_high = _flow_range(tick, now)
    low, high = min(state["still_low"], flow_low), max(state["still_high"], flow_high)
    if not now["still_s"] or high - low >= largest:
        low, high = flow_low, flow_high
        now["still_s"] = state["still_sum"] = state["still_rises"] = 0
    now["still_s"] = _longer(now["still_s"], high - low < largest)
    state["still_low"], state["still_high"], now["still_swing"] = low, high, high - low
    state["still_sum"] += TICK_S * (tick[t.INFLOW] - tick[t.OUTFLOW])
    # Rises count from the next tick on: flow may lag, and would then have had no time to answer.
    pushed = now["still_s"] > 0 and state["still_rises"] >= limits.inflations
    off_zero = abs(state["still_sum"]) > now["still_s"] * max(
        _STUCK_SHARE * now["usual_swing"], 0.75 * limits.least_flow_l_per_min
    )
    now["blocked_s"] = now["still_s"] if pushed and not off_zero else 0.0
    now["stuck_s"] = now["still_s"] if pushed and off_zero else 0.0
    # Pressure also rises when an effort against a closed valve ends, but then only back to PEEP.
    inflating = max(_INFLATING_SHARE * (now["usual_peak"] - now["usual_peep"]), t.RISE_MBAR / 2)
    state["risen"] = tick[t.RISES] > 0 or (state["risen"] and now["still_s"] > TICK_S)
    if now["oscillating_s"] or (state["risen"] and tick[t.PRESSURE_HIGH] > now["usual_peep"] + inflating):
        state["still_rises"], state["risen"] = state["still_rises"] + 1, 0


@subroutine
def _watch_motion(tick: np.ndarray, limits: FaultLimits, tempo: float, state: Any, now: Any) -> None:
    usual, least = now["usual_swing"], limits.least_flow_l_per_min
    swing = max(tick[t.FLOW_HIGH], state["last_flow_high"]) - min(tick[t.FLOW_LOW], state["last_flow_low"])
    state["last_flow_low"], state["last_flow_high"] = tick[t.FLOW_LOW], tick[t.FLOW_HIGH]
    weak = swing < max(_WEAK_SHARE * usual, 2 * least) and not now["oscillating_s"]
    now["weak_s"] = _longer(now["weak_s"], weak)
    now["uninflated_s"] = _longer(now["uninflated_s"], not tick[t.RISES] and not now["oscillating_s"])
    now["breathless_s"] = min(now["weak_s"], now["uninflated_s"])

    net = tick[t.INFLOW] - tick[t.OUTFLOW]
    now["mean_flow"] += TICK_S / (_MEAN_FLOW_S * tempo) * (net - now["mean_flow"]) + NOT_QUITE_ZERO
    offset = now["mean_flow"] / (limits.offset_share * usual) if usual else 0.0
    now["offset_s"] = _longer(now["offset_s"], abs(offset) > _OFFSET_SHARE)
    reverses = _flow_range(tick, now)[0] <= -_REVERSAL_SHARE * usual
    now["one_way_s"] = _longer(now["one_way_s"], offset > _OFFSET_SHARE and not reverses)
    if offset > 1 and now["one_way_s"] >= _MEAN_FLOW_S * tempo:
        now["drifting_s"] = min(now["offset_s"], now["one_way_s"] + _DRIFT_LEAD_S)
    else:  # nothing but a faulty sensor makes gas flow out for long
        now["drifting_s"] = now["offset_s"] if offset < -_OFFSET_SHARE else 0.0


@subroutine
def _learn(epoch: np.ndarray, limits: FaultLimits, state: Any, now: Any) -> None:
    mean, wave, peak, flow_low, flow_high = 0.0, 0.0, -math.inf, math.inf, -math.inf
    for tick in epoch:
        mean, peak = mean + tick[t.PRESSURE] / len(epoch), max(peak, tick[t.PRESSURE_HIGH])
        flow_low, flow_high = min(flow_low, tick[t.FLOW_LOW]), max(flow_high, tick[t.FLOW_HIGH])
        wave += tick[t.FLOW_WAVE] / len(epoch)
    if peak < _LEAST_PEAK_MBAR and mean < _LEAST_PEEP_MBAR:
        return
    total = count = 0.0
    for tick in epoch:
        if tick[t.PRESSURE_LOW] <= mean:
            total, count = total + tick[t.PRESSURE_LOW], count + 1
    state["pressure_epochs"] = min(state["pressure_epochs"] + 1, _EPOCHS_REMEMBERED)
    peep = mean if now["oscillating_s"] or not count else total / count
    now["usual_peep"] += (peep - now["usual_peep"]) / state["pressure_epochs"]
    now["usual_peak"] += (peak - now["usual_peak"]) / state["pressure_epochs"]

    if now["oscillating_s"]:
        state["wave_swing"], state["wave_epochs"] = _with_swing(wave, state["wave_swing"], state["wave_epochs"], limits)
    else:
        learnt = _with_swing(flow_high - flow_low, state["breath_swing"], state["breath_epochs"], limits)
        state["breath_swing"], state["breath_epochs"] = learnt


@subroutine
def _with_swing(swing: float, usual: float, epochs: float, limits: FaultLimits) -> tuple[float, float]:
    if swing < max(_WEAK_SHARE * usual, 2 * limits.least_flow_l_per_min):
        return usual, epochs
    epochs = min(epochs + 1, _EPOCHS_REMEMBERED)
    # A cough must not count for more than a deep breath.
    return usual + ((min(swing, 2 * usual) if usual else swing) - usual) / epochs, epochs
