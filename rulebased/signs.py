"""What a cycle shows of each interaction, as numbers. `rulebased.interactions` draws the conclusions."""

import numpy as np

from rulebased.cuts import Cuts
from rulebased.kernels import subroutine
from rulebased.labels import RATE_HZ
from rulebased.mechanics import resisted
from rulebased.records import Record
from rulebased.thresholds import Thresholds
from rulebased.traces import Traces, highest, lowest, samples

# Positions index the signals. A sign that is absent is 0.
SIGNS = np.dtype(
    [
        (name, np.float64)
        for name in (
            "disturbed",  # 1 if there is artefact in the cycle or right beside it
            "cut_off",  # 1 if the signal does not show how the inflation began
            "swing_mbar",  # of the inflation, above PEEP
            "timed",  # 1 if it came just when the ventilator's own clock was due
            "early_share",  # or else this share of the clock's period too soon
            "opening",  # the margin of the effort that opened the cycle; from 1 on there is one
            "reverse",  # the margin of an effort that began inside an inflation that none had opened
            "onset",  # of either
            "stop",  # of the last effort that began before cycling
            "muscle_share",  # highest muscle pressure in the inflation, as a share of the usual recoil
            "lead_s",  # inward flow before pressure visibly rose
            "seen",  # where it did
            "shown_s",  # the part of that time in which flow was fast enough to start the cycle, up to the inflation
            "hump_l_per_min",  # by which inward flow rose again after it had begun to fall
            "outflow_s",  # outward flow while pressure was up
            "sag_mbar",  # lowest pressure above PEEP, once the inflation should have been at its peak
            "work_ratio",  # the patient's work over the ventilator's
            "cut_share",  # inward flow at cycling, as a share of the usual peak
            "held_soon_share",  # of the lung's recoil that the muscles cancel just after cycling
            "held_share",  # the same, once the mismatch time has passed
            "exhaled_share",  # of the inhaled volume, before the next inflation
            "gap_s",  # from cycling to the next inflation; infinite if none follows
            "bump_l_per_min",  # of the clearest effort that got no breath
            "bump_start",
            "bump_end",
            "wave_l_per_min",  # by which outward flow rose again after it had begun to fall
            "braked_s",  # outward flow far slower than this patient's passive flow
            "push_share",  # expiratory muscle pressure, as a share of the usual recoil
            "overdrawn_share",  # exhaled beyond what was inhaled, as a share of that
        )
    ]
)

# Backup inflations are known by their clock. This many recent periods are remembered.
PERIODS = 6
# A second wave under this part of `worked_share` is a ripple.
_RIPPLE = 0.3


@subroutine
def read_clock(s: Record, periods: np.ndarray, waited: int) -> tuple[int, float]:
    """The signs `timed` and `early_share`, from the `periods` that ended in an inflation without an effort."""
    tolerance, early_share = samples(s, 0.014), 0.0
    for period in periods:
        matches = 0
        for other in periods:
            matches += int(abs(other - period) <= tolerance)
        if period > 0 and matches > 1:
            if abs(waited - period) <= tolerance:
                return 1, 0.0
            early_share = max(early_share, 1 - waited / period)
    return 0, early_share


@subroutine
def inflation_signs(
    s: Record, x: Traces, measured_flow: np.ndarray, sign: Record, limits: Thresholds, cuts: Cuts
) -> None:
    """From the start of the cycle to cycling."""
    rise, drop, lift, flow = s["rise"], s["drop"], x.lift, x.flow
    sign["swing_mbar"] = lift[highest(lift, rise, drop)]
    sign["muscle_share"] = x.muscle[highest(x.muscle, rise, drop)] / s["recoil"]
    inward = seen = rise
    earliest = max(s["first"], int(sign["onset"]) - samples(s, 0.014))
    while inward > earliest and flow[inward - 1] > cuts.lead_flow * limits.moving_l_per_min:
        inward -= 1
    while seen < min(rise + samples(s, 0.03), drop) and lift[seen] < lift[rise] + limits.visible_mbar:
        seen += 1
    sign["seen"], sign["shown_s"] = seen, (rise - max(inward, s["start"])) / RATE_HZ
    sign["lead_s"] = (seen - inward) / RATE_HZ if flow[rise] > limits.visible_l_per_min / 2 else 0.0

    crest, trough, hump = -np.inf, np.inf, 0.0
    for i in range(rise + samples(s, 0.04), min(drop + samples(s, 0.25), s["end"])):
        crest = max(crest, flow[i])
        if crest - flow[i] > 0.3 * limits.visible_l_per_min:
            trough = min(trough, flow[i])
        if flow[i] > limits.moving_l_per_min:
            hump = max(hump, flow[i] - trough)
    sign["hump_l_per_min"] = hump

    # The sensor's own reading counts, since the estimate of a large leak is least sure at peak pressure.
    outward, count = -2 / 3 * limits.moving_l_per_min, 0
    for i in range(highest(flow, rise, drop), drop):
        count += int(measured_flow[i] < outward and flow[i] < outward)
    sign["outflow_s"] = count / RATE_HZ

    settled = rise + int(1.5 * limits.mismatch_s * RATE_HZ)
    sign["sag_mbar"] = lift[lowest(lift, settled, drop)] if settled < drop else np.inf
    own = given = 0.0
    for i in range(rise, drop):
        own, given = own + x.muscle[i] * max(flow[i], 0.0), given + lift[i] * max(flow[i], 0.0)
    sign["work_ratio"] = own / max(given, 0.01)


@subroutine
def cycling_signs(s: Record, x: Traces, lung: Record, sign: Record, limits: Thresholds) -> None:
    """Around the end of the inflation."""
    drop, last = s["drop"], s["last"] - 1
    recoil = max(lung["elastance"] * x.volume[highest(x.volume, s["rise"], s["end"])], 0.5)
    mismatch = limits.mismatch_s * RATE_HZ
    if drop + mismatch < last:
        sign["cut_share"] = x.flow[drop] / s["peak_flow"]
        sign["held_soon_share"] = x.muscle[drop + int(0.5 * mismatch)] / recoil
        sign["held_share"] = x.muscle[min(drop + int(1.5 * mismatch), last)] / recoil
    inhaled = exhaled = 0.0
    for i in range(s["start"], s["end"]):
        inhaled, exhaled = inhaled + max(x.flow[i], 0.0), exhaled + max(-x.flow[i], 0.0)
    sign["exhaled_share"] = exhaled / max(inhaled, 0.01)
    sign["gap_s"] = (s["next_rise"] - drop) / RATE_HZ if s["next_rise"] <= last else np.inf


@subroutine
def expiration_signs(
    s: Record, x: Traces, lung: Record, effort: np.ndarray, sign: Record, limits: Thresholds, cuts: Cuts
) -> None:
    """How the expiration departs from one passive decay, leaving out the time of inspiratory efforts."""
    drop, end, flow, volume = s["drop"], s["end"], x.flow, x.volume
    if end - drop < samples(s, 0.15):
        return
    peak = max(-flow[lowest(flow, drop, end)], 0.0)
    full, empty = volume[highest(volume, s["rise"], end)], volume[lowest(volume, drop, end)]
    reach = samples(s, 0.02)
    crest, trough, wave = -np.inf, np.inf, 0.0
    for i in range(drop + reach, end - reach):
        outflow = -(flow[i - reach] + flow[i] + flow[i + reach]) / 3
        if outflow < -cuts.wave_inward * limits.moving_l_per_min or effort[i] > 0:
            crest, trough = -np.inf, np.inf
            continue
        crest = max(crest, outflow)
        if crest - outflow > 0.05 * peak:
            trough = min(trough, max(outflow, 0.0))
        wave = max(wave, outflow - trough)
    sign["wave_l_per_min"] = wave if wave > _RIPPLE * limits.worked_share * peak else 0.0

    shown = max(limits.visible_l_per_min, limits.worked_share * peak)
    driven = driving = 0.0
    braked, relaxed = 0, max(drop + samples(s, 0.1), min(int(sign["stop"]) + samples(s, 0.1), drop + samples(s, 0.3)))
    for i in range(relaxed, end):
        if volume[i] - empty < 0.2 * (full - empty) or effort[i] > 0 or flow[i] > 0.5 * limits.moving_l_per_min:
            break
        drive = (lung["elastance"] * (volume[i] - empty) - x.lift[i]) / lung["resistance"]
        outflow = -resisted(flow[i], s["peak_flow"])
        driven, driving = driven + outflow, driving + drive
        passive = s["ease"] * drive
        braked += int(outflow < cuts.brake * passive and passive - outflow > shown)
    sign["braked_s"] = braked / RATE_HZ if s["eased"] else 0.0
    if driving > 0:
        # Most breaths may be braked, so the passive one is sought among the freest.
        change = min(driven / driving, 1.5) - s["ease"]
        s["eased"] += 1
        s["ease"] += change * max(0.25 if change > 0 else 0.03, 1 / (s["eased"] * s["eased"]))
    sign["push_share"] = -x.muscle[lowest(x.muscle, drop + samples(s, 0.1), end)] / s["recoil"]
    sign["overdrawn_share"] = -empty / max(full, 0.05)
