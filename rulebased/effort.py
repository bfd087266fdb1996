"""Efforts, as climbs of the estimated muscle pressure. Each is painted into `effort` as a score above zero.

An effort that opens a cycle is judged with that cycle. Its first moments lie in the span before, which paints them.
"""

import numpy as np

from rulebased.cuts import Cuts
from rulebased.kernels import subroutine
from rulebased.records import Record
from rulebased.thresholds import Thresholds
from rulebased.traces import Traces, highest, lowest, samples

# Times are for newborns, and are multiplied by the tempo.
TRIGGERING_S = 0.12
_SLOPE_S = 0.06
_SHORTEST_S = 0.08
_APART_S = 0.05
_RELAXING_S = 0.25
_SURE = 3.0


@subroutine
def find_efforts(s: Record, x: Traces, sign: Record, effort: np.ndarray, limits: Thresholds, cuts: Cuts) -> None:
    """Paint the span's efforts, and note in `sign` those that bear on an interaction."""
    start, end, rise = s["start"], s["end"], s["rise"]
    free = start + samples(s, _APART_S) * int(s["painted"] > 0)
    opening = _SURE * int(s["inspiration_end"] >= 0) if rise < 0 else _opening(s, x, rise, 0.0, limits, cuts)
    opening /= cuts.timed_factor if sign["timed"] else 1.0
    sign["opening"], s["top"] = opening, 0.0
    if opening >= 1:
        at = min(start + samples(s, 0.1), end - 1, end if rise < 0 else rise + 1)
        onset = start if s["painted"] else max(_foot(s, x.muscle, s["first"], at, cuts), start)
        stop = min(max(_final_fall(s, x, onset, at, cuts), onset + samples(s, _SHORTEST_S)), s["next_rise"])
        _paint(effort, onset, min(stop, end), opening)
        sign["onset"], sign["stop"] = onset - s["painted"], stop
        s["stop"], s["top"] = stop, x.muscle[min(stop, s["last"]) - 1]
        free = stop + samples(s, _APART_S)
    elif rise >= 0:
        free = max(free, rise + samples(s, 0.03))
    lead = _lead(s, x, free, limits, cuts)
    free = _stray_efforts(s, x, sign, effort, free, lead, limits, cuts)
    if lead >= free - samples(s, _APART_S):
        goes_on = lead < end and _goes_on(s, x.muscle, lead, cuts)
        _paint(effort, s["stop"] if goes_on else max(lead, free), end, 2.0)
    s["painted"] = 0
    while s["painted"] < end - start and effort[end - 1 - s["painted"]] > 0:
        s["painted"] += 1


@subroutine
def _paint(effort: np.ndarray, onset: int, stop: int, margin: float) -> None:
    for i in range(onset, stop):
        effort[i] = min(margin, _SURE)


@subroutine
def _goes_on(s: Record, muscle: np.ndarray, onset: int, cuts: Cuts) -> bool:
    """Whether the climb from `onset` is the last effort's second peak: the muscles hardly let go in between."""
    if s["top"] < 0.2 * s["recoil"] or onset - s["stop"] > samples(s, cuts.bridge_s):
        return False
    return muscle[lowest(muscle, min(s["stop"], onset), onset + 1)] > cuts.bridge * s["top"]


@subroutine
def _opening(s: Record, x: Traces, rise: int, rest_mbar: float, limits: Thresholds, cuts: Cuts) -> float:
    """The margin by which the muscles were already at work when an inflation began."""
    before = max(rise - samples(s, TRIGGERING_S), s["first"])
    inward = x.flow[min(rise + 1, s["last"] - 1)] / (cuts.opening_flow * limits.visible_l_per_min)
    dip = (x.lift[before] - x.lift[rise]) / cuts.opening_dip_mbar
    climb = (x.muscle[rise] - rest_mbar) / (cuts.opening_climb * s["recoil"])
    return min(max(inward, dip), climb)


@subroutine
def _foot(s: Record, muscle: np.ndarray, earliest: int, at: int, cuts: Cuts) -> int:
    """Where the climb that `muscle` is on at `at` began: before it, the slope is a fraction of the climb's."""
    earliest, reach = max(earliest, at - samples(s, cuts.foot_s)), samples(s, _SLOPE_S)
    slope = 0.0
    for i in range(at, max(at - 2 * reach, s["first"] + reach), -1):
        slope = max(slope, cuts.foot_slope * (muscle[i] - muscle[i - reach]) / reach)
    foot, least = at, muscle[at]
    for i in range(at - 1, earliest - 1, -1):
        height = muscle[i] + slope * (at - i)
        if height < least:
            foot, least = i, height
    return foot


@subroutine
def _final_fall(s: Record, x: Traces, onset: int, at: int, cuts: Cuts) -> int:
    """The last sample near the top of the effort that is under way at `at`."""
    base, top, stop = x.muscle[onset], x.muscle[at], at
    least = 0.15 * s["recoil"]
    for i in range(at, min(s["next_rise"] + 1, s["last"])):
        top = max(top, x.muscle[i])
        height = max(top - base, least)
        if top - x.muscle[i] > cuts.relaxed * height and i > onset + samples(s, 0.15):
            break
        # Muscle pressure that stays up while gas leaves is braking, or an error in the mechanics.
        if i > s["inspiration_end"] + samples(s, 0.3) and i > at + samples(s, 0.1) and x.flow[i] < 0:
            break
        if top - x.muscle[i] < 0.05 * height:
            stop = i
    return stop + 1


@subroutine
def _lead(s: Record, x: Traces, earliest: int, limits: Thresholds, cuts: Cuts) -> int:
    """The onset of the effort that opens the next cycle; the span's end if there is none, or it begins later."""
    end = s["end"]
    if not s["followed"] or earliest >= end:
        return end
    if s["next_rise"] < s["last"]:
        # Judged as the next cycle will judge it. Otherwise an error in the mechanics is an effort that opens nothing.
        rise = s["next_rise"]
        rest = x.muscle[lowest(x.muscle, max(min(end, rise - samples(s, TRIGGERING_S)), s["first"]), rise + 1)]
        if _opening(s, x, rise, rest, limits, cuts) < (cuts.timed_factor if s["next_timed"] else 1.0):
            return end
    at = min(end + samples(s, 0.1), s["next_rise"] + 1, s["last"] - 1)
    foot = _foot(s, x.muscle, earliest, at, cuts)
    drawn = x.flow[min(at, s["next_rise"])] - x.flow[foot] > cuts.lead_gain * limits.visible_l_per_min
    return min(foot, end) if drawn and x.muscle[at] - x.muscle[foot] > cuts.lead_climb * s["recoil"] else end


@subroutine
def _stray_efforts(
    s: Record, x: Traces, sign: Record, effort: np.ndarray, free: int, lead: int, limits: Thresholds, cuts: Cuts
) -> int:
    """Efforts that open no cycle, from `free` to `lead`. Returns the sample from which another may begin."""
    least, muscle = 0.5 * limits.effort_mbar, x.muscle
    low = high = free
    for i in range(free, lead):
        climb = muscle[high] - muscle[low]
        if climb > least and (muscle[high] - muscle[i] > max(least, cuts.relaxed * climb) or i == lead - 1):
            free = max(free, _weigh_climb(s, x, sign, effort, max(low, min(free, high)), high, lead, limits, cuts))
            low = high = i
        elif muscle[i] < muscle[low]:
            low = high = i
        elif muscle[i] > muscle[high]:
            high = i
    return free


@subroutine
def _weigh_climb(
    s: Record,
    x: Traces,
    sign: Record,
    effort: np.ndarray,
    low: int,
    high: int,
    lead: int,
    limits: Thresholds,
    cuts: Cuts,
) -> int:
    """Paint the climb from `low` to `high` if it is an effort, and return when another may begin; or else 0."""
    muscle, flow, half = x.muscle, x.flow, low
    while muscle[half] < (muscle[low] + muscle[high]) / 2:
        half += 1
    onset = _foot(s, muscle, low, half, cuts)
    climb, after = muscle[high] - muscle[onset], min(high + samples(s, _RELAXING_S), s["next_rise"], s["last"])
    crest = highest(flow, half, min(high + samples(s, 0.03), after))
    beyond = max(min(high + samples(s, 0.02), after), high + 1)
    # An error in the mechanics shows as muscle pressure whenever the ventilator changes its pressure.
    doubt = cuts.model_error * (x.lift[highest(x.lift, onset, beyond)] - x.lift[lowest(x.lift, onset, beyond)])
    inside = s["rise"] >= 0 and onset < s["drop"]
    if inside:
        margin = min(
            climb / (cuts.inside_climb * s["recoil"] + doubt), muscle[high] / (cuts.inside_climb * s["recoil"])
        )
        margin = min(margin, 1 + flow[crest] / limits.visible_l_per_min - cuts.inside_flow)
    else:
        # Braking raises the estimate too, but it does so at once and draws no gas in.
        inward = flow[crest] / max(cuts.outside_flow * s["peak_flow"], limits.moving_l_per_min)
        fall = (muscle[high] - muscle[lowest(muscle, high, after)]) / (cuts.slow_fall * s["recoil"])
        slow = min(
            (high - onset) / samples(s, cuts.slow_climb_s), fall, 1 + flow[crest] / s["peak_flow"] + cuts.slow_flow
        )
        faint = min(
            flow[crest] / (cuts.faint_flow * limits.moving_l_per_min), (high - onset) / samples(s, cuts.faint_s)
        )
        # An effort pulls pressure down. If that rises instead, it is what turns the flow.
        doubt += cuts.rebound * (x.lift[crest] - x.lift[lowest(x.lift, onset, crest + 1)])
        margin = min(climb / (cuts.outside_climb * s["recoil"] + doubt), max(inward, slow, faint))
        # Muscle pressure that only comes back from below rest is a push that ends, or an error in the mechanics.
        margin = min(margin, max(inward, 1 + muscle[high] / s["recoil"] - cuts.outside_level))
    margin = min(margin, climb / limits.effort_mbar, (high - onset) / samples(s, cuts.quickest_s))
    if margin < 1:
        return 0
    stop = min(max(high + 1, onset + samples(s, _SHORTEST_S)), s["end"])
    joins_next = s["followed"] and high >= lead - samples(s, 0.03)
    if joins_next and (lead < s["end"] - samples(s, _SHORTEST_S) or lead - onset > samples(s, 0.4)):
        return 0
    goes_on = _goes_on(s, muscle, onset, cuts)
    _paint(effort, s["stop"] if goes_on else onset, s["end"] if joins_next else stop, margin)
    s["stop"], s["top"] = stop, muscle[high]
    if inside or (goes_on and sign["stop"] > s["start"]):
        sign["stop"] = stop
        if inside and sign["opening"] < 1 and not sign["reverse"]:
            sign["reverse"], sign["onset"] = margin, onset
    elif onset >= s["inspiration_end"] and not joins_next and not goes_on:
        bump = flow[crest] - max(flow[lowest(flow, onset, crest + 1)], flow[lowest(flow, crest, after)])
        if bump > sign["bump_l_per_min"]:
            sign["bump_l_per_min"], sign["bump_start"], sign["bump_end"] = bump, onset, stop
    return s["end"] if joins_next else stop + samples(s, _APART_S)
