"""The numbers that define key points and interactions. The simulator's truth and the rules share them.

No validated thresholds for newborns have been published, so these are our own defaults.
"""

from typing import NamedTuple

# The peak-flow state lasts from the first to the last sample at this share of the peak.
PEAK_SHARE = 0.9
# A hold begins when flow has fallen to this share of the phase's peak: an exponential never reaches zero.
HOLD_SHARE = 0.1
# Pressure is at PIP, or back at PEEP, when it is within this share of the swing between them.
EDGE_SHARE = 0.1


class Thresholds(NamedTuple):
    """Defaults for newborns. A named tuple, because compiled code can read one."""

    # A lag between patient and ventilator that counts as late or early.
    mismatch_s: float = 0.1
    # Outward flow against an inflation must last this long to be late cycling.
    outflow_s: float = 0.05
    # Slower flow is no flow: under two of Dräger's steps.
    moving_l_per_min: float = 0.15
    # The smallest bump or hump in flow that a clinician would see.
    visible_l_per_min: float = 0.25
    # Pressure visibly rises, or is back at PEEP, within this.
    visible_mbar: float = 0.3
    # An in-and-out wave at PEEP is a breath from this share of a recent inflation's volume.
    unassisted_share: float = 0.25
    # Two inflations are stacked when less than this share of the first is exhaled between them.
    stacked_share: float = 0.25
    # The expiratory peak is blunted when the inspiratory muscles still cancel this share of the lung's recoil.
    blunted_share: float = 0.3
    # Expiratory muscles show when they change flow by this share of its peak, for `mismatch_s`.
    worked_share: float = 0.2
    # Only the rules use the rest. The smallest rise of pressure that is taken for an inflation:
    inflating_mbar: float = 0.9
    # The smallest rise of muscle pressure that is taken for an effort where no breath follows.
    effort_mbar: float = 1.25


THRESHOLDS = {
    "neonatal": Thresholds(),
    # Adult ventilators trigger at up to 3 L/min, and flow may creep below that for a long time.
    "adult": Thresholds(
        mismatch_s=0.25,
        moving_l_per_min=4.0,
        visible_l_per_min=3.0,
        visible_mbar=0.5,
        inflating_mbar=1.2,
        effort_mbar=1.0,
    ),
}
