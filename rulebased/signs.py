"""What a span shows of each interaction, as numbers."""

import numpy as np

from rulebased.effort import effort_end, effort_onset, highest, samples
from rulebased.kernels import subroutine

SIGNS = np.dtype([(name, "f8") for name in "swing_mbar triggered lead outflow stacked hump bump held sag wave".split()])


@subroutine
def measure_signs(s, sign, lift, lung, volume, muscle, effort):  # type: ignore
    start, end, rise, drop = s["start"], s["end"], s["rise"], s["drop"]
    if s["inspiration_end"] < 0:
        return
    stop = start
    if rise < 0 or lung[rise] > s["moving_l_per_min"]:
        sign["triggered"] = 1
        stop = effort_end(muscle, start, min(start + samples(s, 0.1), end - 1), end)
        effort[start:stop] = 2.0
    peak = highest(lung, start, s["inspiration_end"])
    low = high = np.inf
    foot = 0
    for i in range(max(stop, s["inspiration_end"]) + samples(s, 0.1), end):
        if low < high and min(high - low, high - lung[i]) >= s["visible_l_per_min"] and high > 0:
            sign["bump"] = 2
            effort[effort_onset(muscle, stop + 1, highest(lung, foot, i), 0.02) : highest(lung, foot, i) + 1] = 1.0
            break
        if lung[i] < low:
            low, high, foot = lung[i], lung[i], i
        high = max(high, lung[i])
    if rise < 0:
        return
    sign["swing_mbar"] = lift[highest(lift, rise, drop)]
    sign["lead"] = rise - start + 3
    low = np.inf
    for i in range(peak, drop - 1):
        sign["outflow"] += lung[i] < -s["moving_l_per_min"]
        low = min(low, lung[i])
        sign["hump"] = max(sign["hump"], lung[i] - max(low, 0.0))
        if i > rise + samples(s, 0.15):
            sign["sag"] += lift[i] < 0
    full = volume[highest(volume, start, end)]
    stacked = s["next_rise"] < s["last"] and volume[end - 1] > (1 - s["stacked_share"]) * full
    sign["stacked"], s["stacked"] = 2 * (stacked or s["stacked"] > 0), stacked
    sign["held"] = stop - drop
    low = high = 0.0
    for i in range(drop, end):
        low = min(low, lung[i])
        high = max(high, lung[i] - low) if lung[i] < 0 else high
        sign["wave"] = max(sign["wave"], (high + low - lung[i]) / max(-low, 1.0))
