# What living adults and their loggers have, and equations lack. Lay it over any cohort of adults.
extends: adult
parameters:
  inertial_time_s: {share: 0.45, then: {log: [0.01, 0.14]}, else: 0.004}
  overdistension: {share: 0.7, then: [-0.15, 0.65]}
  flow_limitation: {share: 0.3, then: [0.3, 2.5]}
  sensor_drop_mbar: {share: 0.6, then: [1, 7], else: [0, 1.5]}
  rattle: {share: 0.12, then: {log: [0.15, 2.5]}}
  drift: {share: 0.5, then: [0, 0.25]}
  heartbeat_flow: {share: 0.7, then: {log: [0.2, 1.7]}}
  tremor: {share: 0.6, then: {log: [0.05, 0.9]}}
  elastance_quirk: {share: 0.8, then: [0, 0.45]}
  resistance_quirk: {share: 0.8, then: [0, 0.6]}
  swing_quirk: {share: 0.4, then: [-0.2, 0.6]}
  swing_hz: {log: [0.8, 5]}
  cycle_quirk: {share: 0.45, then: [0, 0.1]}
  waveform_quirk: {share: 0.5, then: [0, 0.08]}

  strongest_mbar: [40, 90]
  prelude_share: {share: 0.25, then: [0, 0.4]}
  push_delay: {share: 0.45, then: [0.1, 0.85]}
  push_ripple: {share: 0.7, then: [0, 0.3]}
  release_share: {share: 0.4, then: [0, 0.8]}
  stubborn_push: {share: 0.6, then: 1}

  demand_flow: {share: 0.35, then: 1}
  sigh_inflation_share: {share: 0.06, then: [0.02, 0.1]}
  valve_turbulence: {share: 0.5, then: [0, 1.5]}
  bias_flow_share: {share: 0.5, then: [0, 0.2]}

  sample_rate_hz: {choice: {100: 3, 50: 4, 62.5: 1, 40: 2, 25: 0.5}}
  pressure_filter_s: {share: 0.6, then: {log: [0.005, 0.07]}}
  pressure_average_s: {share: 0.15, then: [0, 0.1]}
  flow_average_s: {share: 0.4, then: [0.03, 0.28]}
  skew_s: {share: 0.7, then: [-0.05, 0.06]}
  skew_jitter_s: {share: 0.3, then: [0, 0.02]}
  pressure_wobble_mbar: {share: 0.45, then: {log: [0.05, 0.6]}}
  dead_band_l_per_min: {share: 0.25, then: [0.5, 3.5]}
  flow_curvature: {share: 0.4, then: [-0.1, 0.18]}
  circuit_compliance: {share: 0.5, then: [-0.02, 0.1]}
  hose_drop_mbar: {share: 0.3, then: [0, 1.5]}
  artefacts: all
