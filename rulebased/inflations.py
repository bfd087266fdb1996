"""Where an inflation begins and ends, one sample at a time. `rulebased.marker` runs these on its ring buffers."""

import numpy as np

from rulebased.cycles import INFLATION, LONG_INFLATION_S
from rulebased.kernels import subroutine
from rulebased.leak import ML_PER_SAMPLE, observe_cycle
from rulebased.quality import pressure_lost
from rulebased.records import Record
from rulebased.starved import is_high
from rulebased.traces import RING, samples

# Times are for newborns, and are multiplied by the tempo.
# Pressure that stays up for longer than this is a new PEEP.
_LONGEST_INFLATION_S = 1.8
# An inflation holds pressure up for at least this long; water and ringing do not.
_SUSTAINED_S = 0.1
# An edge begins where its slope reaches this share of its steepest.
_KNEE_SHARE = 0.22
# Pressure that falls while flow stays above this share of its peak has been pulled down by the patient.
_SAG_FLOW_SHARE = 0.72
# At any age, no ventilator cycles off and is up again this soon: pressure that comes back was only notched.
_NOTCH_SAMPLES = 10
# Pressure may ring for this long after cycling, or after its last swing.
_RINGING_S = 0.3
# An inflation is hasty if it comes this soon after one that moved little gas, or whose gas is still inside.
HASTY_S = 0.25
_LITTLE_SHARE = 0.25


@subroutine
def is_rising(s: Record, pressure: np.ndarray, flow: np.ndarray, at: int, lung: float) -> bool:
    """Pressure has risen, is not pushed up by the patient, and stays up."""
    p, least = pressure[at & RING], s["inflating_mbar"]
    lift = p - s["peep"]
    if lift < 0.4 * least or p - s["trough"] < 0.65 * least or p <= pressure[(at - 2) & RING]:
        return False
    gained = flow[at & RING] - flow[(at - samples(s, 0.08)) & RING]
    if lung < s["moving"]:
        # With no inward flow, pressure must be higher than the patient could have pushed it through the circuit.
        pushed = s["circuit_drop"] * max(-lung, 0.0) / s["usual_peak"]
        strong = lift - 1.5 * pushed > 4 * least and gained > -s["moving"]
        clear = lift - 2 * pushed > 1.1 * least and at - s["drop"] > samples(s, 0.25)
        if not (strong or clear) or (lung < -s["moving"] and _is_pushed(s, pressure, flow, at)):
            return False
    if _is_ringing(s, pressure, at):
        s["rang"] = at
        return False
    length, total = samples(s, _SUSTAINED_S), 0.0
    for i in range(at + 1, at + length + 1):
        total += min(pressure[i & RING] - s["peep"], 2 * least)
    return total > 0.7 * least * length


@subroutine
def _is_pushed(s: Record, pressure: np.ndarray, flow: np.ndarray, at: int) -> bool:
    """Around now, pressure is highest when most gas leaves: the patient is breathing out hard."""
    reach, pressures, flows, products = samples(s, _SUSTAINED_S), 0.0, 0.0, 0.0
    # A low inflation that the last of an effort triggers cannot stop a gentle expiration either.
    if flow[(at - reach) & RING] > 0 and flow[(at + reach) & RING] > -0.8 * s["usual_peak"]:
        return False
    for i in range(at - reach, at + reach):
        p, f = pressure[i & RING], flow[i & RING]
        pressures, flows, products = pressures + p, flows + f, products + p * f
    return 2 * reach * products < pressures * flows


@subroutine
def _is_ringing(s: Record, pressure: np.ndarray, at: int) -> bool:
    """Soon after an inflation, pressure makes a lesser swing that goes on through PEEP to the other side."""
    if at - max(s["drop"], s["rang"]) > samples(s, _RINGING_S):
        return False
    crest = 0.0
    for i in range(at, at + s["ahead"] - 1):
        lift = pressure[i & RING] - s["peep"]
        crest = max(crest, lift)
        if crest > 0.5 * s["top"]:
            return False
        if lift < -0.3 * crest:
            return True
    return False


@subroutine
def foot_of_edge(s: Record, pressure: np.ndarray, at: int) -> int:
    """Where the rise of pressure that is under way began."""
    reach, steepest = samples(s, 0.012), 0.0
    for i in range(at - 4 * reach, at + 3 * reach):
        steepest = max(steepest, pressure[(i + reach) & RING] - pressure[(i - reach) & RING])
    slope = 0.5 * _KNEE_SHARE * steepest / (2 * reach)
    rise, lowest = at, pressure[at & RING]
    for i in range(at - 1, max(at - s["behind"], s["drop"] + 2 * reach + 2, 0) - 1, -1):
        height = pressure[i & RING] + slope * (at - i)
        if height < lowest:
            rise, lowest = i, height
    return rise


@subroutine
def begin_inflation(s: Record, leak: Record, marks: np.ndarray, rise: int, at: int) -> None:
    """Mark back to `rise`."""
    void = s["exhaled_ml"] < _LITTLE_SHARE * s["volume_ml"] or s["volume_ml"] < _LITTLE_SHARE * s["usual_ml"]
    # A suction catheter takes the gas, so that the ventilator cycles late and nothing comes back.
    lost = s["drop"] - s["rise"] > samples(s, LONG_INFLATION_S) and s["flow_sum"] * ML_PER_SAMPLE > s["usual_ml"]
    s["hasty"] = s["hasty"] + 1 if (void or lost) and rise - s["drop"] < samples(s, HASTY_S) else 0
    for i in range(rise, at):
        marks[i & RING] |= INFLATION
    if not s["unassisted"]:
        begin_cycle(s, leak, s["wave_ml"] if s["wave_start"] >= 0 else 0.0)
    s["volume_ml"] = s["wave_ml"] if s["wave_start"] >= 0 else 0.0
    s["inflating"], s["rise"], s["unassisted"], s["wave_start"] = 1, rise, 0, -1
    s["top"] = s["peak_flow"] = s["exhaled_ml"] = 0.0
    s["least_flow"] = s["usual_peak"]


@subroutine
def begin_cycle(s: Record, leak: Record, inhaled_ml: float) -> None:
    """Hand the cycle that has ended to the leak estimate, without the gas that the new one has already taken."""
    taken = inhaled_ml / ML_PER_SAMPLE
    if s["breaths"] > 0 and s["summed"] > 0 and not s["flowless"] and not pressure_lost(s["low_samples"], s["tempo"]):
        observe_cycle(leak, s["summed"], s["pressure_sum"], s["flow_sum"] - taken, s["usual_ml"])
    s["breaths"] += 1
    s["summed"], s["pressure_sum"], s["flow_sum"] = 0, 0.0, taken


@subroutine
def has_cycled(s: Record, at: int, lift: float, drive: float, lung: float) -> bool:
    """Follow an inflation. True once its drive has fallen, unless the patient is only pulling it down."""
    s["top"], s["peak_flow"] = max(s["top"], drive), max(s["peak_flow"], lung)
    s["least_flow"] = min(s["least_flow"], lung)
    s["volume_ml"] += max(lung, 0.0) * ML_PER_SAMPLE
    if at - s["rise"] > samples(s, _LONGEST_INFLATION_S):
        s["peep"], s["held"] = s["peep"] + lift, at
        return True
    if lung < -s["moving"]:
        return drive < 0.45 * s["top"]
    if lung > _SAG_FLOW_SHARE * s["peak_flow"] and at - s["rise"] < samples(s, 0.6):
        return False
    return drive < 0.25 * s["top"] or lift < 0.15 * s["top"]


@subroutine
def only_dips(s: Record, pressure: np.ndarray, flow: np.ndarray, at: int, leaking: float) -> bool:
    """Pressure comes back too soon for a new inflation, from far above PEEP, or, if low, before flow has paused."""
    if at - s["rise"] > samples(s, 0.5):
        return False
    back = max(s["peep"] + max(0.5 * s["top"], s["inflating_mbar"]), pressure[at & RING] + 0.3 * s["top"])
    for i in range(at + 1, at + _NOTCH_SAMPLES + 1):
        if pressure[i & RING] > back:
            return True
    for i in range(at, at + s["ahead"] - 1):
        if pressure[i & RING] < s["peep"] + 0.25 * s["top"] or not is_high(s):
            break
        if pressure[i & RING] > s["peep"] + 0.55 * s["top"] and flow[i & RING] - leaking > s["moving"]:
            return True
    if s["top"] > 4 * s["inflating_mbar"]:
        return False
    for i in range(at, at + s["ahead"] - 1):
        if flow[i & RING] - leaking < s["moving"]:
            return False
        if pressure[i & RING] - s["peep"] > s["inflating_mbar"]:
            return True
    return False


@subroutine
def _knee_of_edge(s: Record, pressure: np.ndarray, flow: np.ndarray, at: int) -> int:
    reach, share = samples(s, 0.012), s["circuit_drop"] / s["usual_peak"]
    drop, steepest = at, 0.0
    for i in range(at + 2 * reach, max(at - s["behind"], s["rise"] + samples(s, 0.06)), -1):
        early, late = (i - reach) & RING, (i + reach) & RING
        fall = pressure[early] - pressure[late] + share * (flow[early] - flow[late])
        steepest = max(steepest, fall)
        if i < at and fall < _KNEE_SHARE * steepest and pressure[i & RING] - s["peep"] > 0.3 * s["top"]:
            break
        drop = min(i, at)
    return drop


@subroutine
def end_inflation(s: Record, pressure: np.ndarray, flow: np.ndarray, marks: np.ndarray, at: int) -> None:
    """Unmark back to the knee of the falling edge, which a starved inflation lacks."""
    drop = at - 1 if s["starved"] else _knee_of_edge(s, pressure, flow, at)
    for i in range(drop, at):
        marks[i & RING] &= ~INFLATION
    s["inflating"], s["drop"], s["trough"] = 0, drop, pressure[at & RING]
    s["rest_due"] = at + samples(s, 0.3)
    if at > s["held"]:
        s["held"] = -1
    # Pressure without flow is a held breath, a blocked tube or a dead sensor: nothing to learn from.
    swing = max(s["peak_flow"] - s["least_flow"], 0.0)
    flowless = s["top"] > 4 * s["inflating_mbar"] and swing < max(0.1 * s["usual_peak"], s["moving"])
    s["flowless"] = s["flowless"] + 1 if flowless else 0
    if not flowless:
        _learn_inflation(s)


@subroutine
def _learn_inflation(s: Record) -> None:
    """Learn from the middle one of the last three, so that neither a sigh nor an aborted inflation counts."""
    peak, ml = s["peak_flow"], s["volume_ml"]
    s["inflations"] += 1
    if s["inflations"] > 1:
        peak, ml = _middle(peak, s["peak_1"], s["peak_2"]), _middle(ml, s["ml_1"], s["ml_2"])
    s["peak_2"], s["peak_1"], s["ml_2"], s["ml_1"] = s["peak_1"], s["peak_flow"], s["ml_1"], s["volume_ml"]
    learn_size(s, peak, ml, 1.0 if s["inflations"] <= 3 else 0.3)


@subroutine
def _middle(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@subroutine
def learn_size(s: Record, peak_flow: float, volume_ml: float, rate: float) -> None:
    """Move the usual breath, which all thresholds on flow and volume scale with, towards this one."""
    rate = max(rate, 1 / s["breaths"])
    s["usual_peak"] = max(s["usual_peak"] + rate * (peak_flow - s["usual_peak"]), 4 * s["moving"])
    s["usual_ml"] += rate * (volume_ml - s["usual_ml"])
