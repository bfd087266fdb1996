"""Where the rules cut their estimates. `rulebased.thresholds` says what an interaction is; these say how it is told.

The values gave the best F1 on simulated patients, and for adults also on the bench and oesophageal recordings.
Times are for newborns
and are multiplied by the tempo. Muscle pressures are shares of the lung's usual recoil, so that they suit any size.
"""

from typing import NamedTuple


class Cuts(NamedTuple):
    """Defaults for newborns. A "factor" multiplies the threshold that is named with it."""

    # Flow lags a little behind an edge, which makes resistance look higher than it is. It is multiplied by this.
    edge_bias: float = 0.92
    # An effort makes the lung look softer, never stiffer. So elastance falls at only this share of the rate it rises.
    softening: float = 0.5

    # An effort opened an inflation if muscle pressure had climbed, and had drawn gas in or pulled pressure down.
    opening_climb: float = 0.03
    opening_flow: float = 0.3  # factor of visible_l_per_min
    opening_dip_mbar: float = 0.8
    # An inflation that comes on the ventilator's own clock needs this many times the evidence.
    timed_factor: float = 2.0
    # An effort began before its cycle if muscle pressure and flow both rose by then.
    lead_climb: float = 0.07
    lead_gain: float = 0.4  # factor of visible_l_per_min
    # An onset is where the slope falls under this share of the climb's, at most this far back.
    foot_slope: float = 0.47
    foot_s: float = 0.22
    # An effort is over when it has lost this share of its height.
    relaxed: float = 0.3
    # Two peaks this close are one effort if muscle pressure stays above this share of the first.
    bridge_s: float = 0.2
    bridge: float = 0.42

    # Other efforts must climb this far inside an inflation, or outside one.
    inside_climb: float = 0.25
    outside_climb: float = 0.1
    # Outside, they must also end this far above rest, unless they draw gas in fast.
    outside_level: float = 0.02
    # No muscle climbs quicker than this.
    quickest_s: float = 0.06
    # They must climb further by this share of any change in pressure meanwhile, for error in the mechanics.
    model_error: float = 0.21
    rebound: float = 0.7  # and, outside an inflation, by this share of a rise
    inside_flow: float = 0.35  # inward flow during the climb, factor of visible_l_per_min
    # In expiration, three things tell an effort from braking. It draws gas in fast (share of the usual peak flow);
    outside_flow: float = 0.18
    # or it climbs slowly and draws a little (factor of moving_l_per_min);
    faint_s: float = 0.15
    faint_flow: float = 0.9
    # or it climbs slower still, falls again, and brings outflow under this share of the usual peak flow.
    slow_climb_s: float = 0.2
    slow_fall: float = 0.15
    slow_flow: float = 0.02

    # Muscle pressure during an inflation that shows a cause at all.
    stirring: float = 0.2
    # Late trigger. Inward flow counts from here (factor of moving_l_per_min).
    lead_flow: float = 0.45
    late_factor: float = 1.15  # of mismatch_s: smoothing adds some 15 ms
    late_shown: float = 0.09  # of mismatch_s, by which the cycle must start before the inflation
    # Above this ratio of the patient's work to the ventilator's, the patient may have hidden the start of the rise.
    late_work: float = 30.0
    hump: float = 0.45  # early trigger, factor of visible_l_per_min
    untimed: float = 0.14  # the muscle pressure that a hump needs if its effort's onset was not found
    bump: float = 1.0  # failed trigger, factor of visible_l_per_min
    # False trigger: at most this muscle pressure, and this share of the backup period too soon.
    false_muscle: float = 0.04
    false_early: float = 0.05
    # Multiple trigger: the pause, and muscle pressure in it.
    stacked_gap_s: float = 0.44
    stacked_muscle: float = 0.2
    # Early cycling: recoil held (factors of blunted_share), after gas was still flowing in at this share of the peak.
    held_soon: float = 0.85
    held: float = 1.5
    cut_flow: float = 0.22
    # Or more held, by an effort that is seen to outlast the inflation.
    outlast_held: float = 1.5
    outflow: float = 1.1  # late cycling, factor of outflow_s
    # Expiratory work. A second wave (factor of visible_l_per_min) with no inward flow before it (of moving_l_per_min);
    wave: float = 0.3
    wave_inward: float = 0.4
    # or flow under this share of the passive flow, for this factor of mismatch_s;
    brake: float = 0.5
    brake_time: float = 0.6
    # or expiratory muscle pressure, with this share more exhaled than was inhaled.
    push: float = 0.25
    push_volume: float = 0.17
    # Work shifting: pressure above PEEP (factor of visible_mbar), and the patient's work over the ventilator's.
    sag: float = 0.24
    work: float = 3.0


CUTS = {
    "neonatal": Cuts(),
    # Adults seldom brake, often make weak efforts while gas is still leaving, and empty less evenly.
    "adult": Cuts(
        edge_bias=0.85,
        opening_flow=0.27,
        opening_dip_mbar=0.5,
        timed_factor=2.7,
        lead_climb=0.03,
        lead_gain=0.5,
        foot_slope=0.35,
        foot_s=0.3,
        relaxed=0.12,
        bridge=0.3,
        inside_climb=0.45,
        outside_climb=0.07,
        outside_level=0.08,
        model_error=0.28,
        slow_climb_s=0.18,
        slow_fall=0.12,
        slow_flow=0.35,
        lead_flow=0.1,
        late_factor=0.9,
        untimed=0.4,
        held_soon=1.5,
        held=2.5,
        cut_flow=0.3,
        outlast_held=1.9,
        outflow=0.9,
        wave=2.0,
        brake=0.35,
        push=0.4,
    ),
}
