# Adults, in the modes of general intensive care. Nearly all public real recordings are adult.
extends: neonatal
population: adult
parameters:
  weight_kg: [45, 95]
  tidal_ml_per_kg: {log: [5, 12]}

  compliance_ml_per_mbar_kg: {log: [0.25, 1.3]}
  airway_time_constant_s: {log: [0.06, 0.9]}
  expiratory_resistance_factor: {share: 0.5, then: [1, 2.5], else: 1}
  slow_time_constant_s: {log: [0.4, 3]}
  tube_factor: {share: 0.8, then: {log: [0.8, 2.2]}, else: 0.05}
  leak: {share: 0.2, then: [0.02, 0.25]}
  heartbeat_flow: {share: 0.6, then: {log: [0.15, 1]}}
  heart_rate_per_min: [55, 130]
  tremor: {share: 0.5, then: {log: [0.05, 0.5]}}

  effort: {share: 0.9, then: {share: 0.7, then: {log: [0.25, 1.6]}, else: {log: [0.07, 0.25]}}}
  effort_power: {log: [0.6, 2.4]}
  roughness: {share: 0.6, then: [0, 0.15]}
  hiccup_share: {share: 0.2, then: [0, 0.2]}
  effort_variability: {share: 0.8, then: [0.05, 0.4]}
  effort_s: {log: [0.45, 1.9]}
  relaxation_s: [0.2, 0.8]
  breath_rate_per_min: {log: [9, 42]}
  rhythm_variability: {share: 0.8, then: [0.03, 0.3]}
  pause_s: [4, 14]
  weak_share: {share: 0.5, then: [0, 0.25]}
  aftershock_share: {share: 0.35, then: [0, 0.25]}
  entrainment_delay_s: [0.3, 0.9]
  inflation_reflex: {share: 0.7, then: [0, 1]}
  brake_share: {share: 0.25, then: [0, 0.3]}
  push_share: {share: 0.45, then: [0, 0.7]}

  mode: {choice: {SIPPV: 24, PSV: 32, VC: 17, PAV: 12, CPAP: 5, SIMV-PS: 5, SIMV: 2, CMV: 6}}
  peep_mbar: {share: 0.95, then: {log: [4, 16]}, else: [0, 4]}
  set_rate_per_min: {log: [8, 30]}
  inspiratory_s: [0.6, 1.4]
  rise_s: {log: [0.04, 0.45]}
  volume_guarantee: {share: 0.15, then: 1}
  inflating_mbar: {share: 0.3, then: {log: [1, 18]}}
  min_inflating_mbar: [1.5, 6]
  volume_limit: 0
  cycling_share: {share: 0.8, then: [0.05, 0.35], else: [0.35, 0.75]}
  trigger_l_per_min: {share: 0.88, then: {share: 0.75, then: [2, 4], else: [0.7, 2]}, else: [4, 25]}
  trigger_margin: {share: 0.92, then: [1.5, 2.2]}
  trigger_delay_s: {share: 0.85, then: [0.01, 0.1], else: [0.1, 0.3]}
  refractory_s: {share: 0.9, then: [0.16, 0.35], else: [0.09, 0.16]}
  arming_share: {share: 0.15, then: [0.1, 0.4]}
  shortest_inflation_s: [0.12, 0.3]
  pause_time_s: {share: 0.5, then: [0.1, 0.6]}       # in volume control
  hold_share: {share: 0.25, then: [0, 0.15]}         # of inflations that end in a hold
  occlusion_share: {share: 0.1, then: [0, 0.1]}      # of expirations that end in an occlusion
  decelerating: {share: 0.5, then: [0.5, 1]}         # fall of flow over a volume-controlled inflation
  assist: [0.1, 0.8]                                 # share of the load that proportional assist takes

  fall_s: {log: [0.01, 0.2]}
  bandwidth_rad_per_s: {log: [12, 50]}
  damping: [0.25, 1.1]
  circuit_drop_mbar: {log: [0.4, 4]}
  expiratory_valve_factor: {log: [0.7, 3.5]}
  demand_valve_factor: {share: 0.5, then: {log: [1, 15]}, else: 1}
  closed_valve_factor: {share: 0.6, then: {log: [1, 30]}, else: 1}
  soft_peep_mbar_min_per_l: 0
  shut_inlet: {share: 0.5, then: 1}
  compensation_s: {log: [0.08, 1]}
  ring_hz: {log: [1.5, 12]}
  ring_damping: [0.12, 0.6]
  ring_edge: {share: 0.6, then: [-0.2, 0.6]}
  starvation: {share: 0.15, then: [0.2, 1.2]}
  supply_s: {log: [0.1, 0.35]}
  valve_noise_mbar: {log: [0.01, 0.3]}

  sample_rate_hz: {choice: {100: 4, 50: 5, 62.5: 1}}
  pressure_filter_s: {share: 0.6, then: [0, 0.03]}
  flow_filter_s: {share: 0.7, then: [0, 0.05]}
  skew_s: {share: 0.6, then: [-0.04, 0.04]}
  pressure_noise_mbar: {log: [0.01, 0.2]}
  flow_noise_l_per_min: {log: [0.03, 0.7]}
  flow_offset_l_per_min: {share: 0.7, then: [-1.2, 1.2]}
  expiratory_gain: [0.88, 1.15]
  pressure_step_mbar: {choice: {0.1: 2, 0: 8}}
  flow_step_l_per_min: {choice: {0.1: 2, 0.6: 1, 0: 7}}
  repeat_share: 0
  circuit_compliance: {share: 0.6, then: [0.005, 0.06]}

  artefacts_per_hour: 8
