# What living newborns have and equations lack. Lay it over any cohort of newborns, as in `rare+living`.
extends: neonatal
parameters:
  inertial_time_s: {share: 0.4, then: {log: [0.006, 0.04]}, else: 0.004}
  rattle: {share: 0.1, then: {log: [0.15, 1.5]}}
  drift: {share: 0.5, then: [0, 0.2]}
  elastance_quirk: {share: 0.8, then: [0, 0.45]}
  resistance_quirk: {share: 0.8, then: [0, 0.6]}
  swing_quirk: {share: 0.4, then: [-0.2, 0.6]}
  swing_hz: {log: [2, 9]}
  cycle_quirk: {share: 0.45, then: [0, 0.09]}
  waveform_quirk: {share: 0.5, then: [0, 0.1]}

  strongest_mbar: [28, 55]
  prelude_share: {share: 0.1, then: [0, 0.3]}
  push_strength: {share: 0.2, then: {log: [1, 3]}, else: 1}
  push_delay: {share: 0.2, then: [0.1, 0.7]}
  push_ripple: {share: 0.5, then: [0, 0.25]}
  release_share: {share: 0.35, then: [0, 0.8]}
  stubborn_push: {share: 0.4, then: 1}

  sigh_inflation_share: {share: 0.12, then: [0.02, 0.12]}
  hold_share: {share: 0.05, then: [0, 0.08]}
  occlusion_share: {share: 0.04, then: [0, 0.06]}
  stray_share: {share: 0.03, then: [0, 0.2]}
  valve_turbulence: {share: 0.4, then: [0, 1.5]}
  shut_inlet: {share: 0.1, then: 1}
  bias_flow_share: {share: 0.6, then: [0, 0.3]}

  flow_average_s: {share: 0.25, then: [0, 0.04]}
  pressure_average_s: {share: 0.15, then: [0, 0.03]}
  pressure_wobble_mbar: {share: 0.25, then: {log: [0.02, 0.2]}}
  dead_band_l_per_min: {share: 0.15, then: [0.04, 0.2]}
  flow_curvature: {share: 0.3, then: [-0.1, 0.15]}
  artefacts: all
