# Adults on pressure support of next to nothing, as in a trial of spontaneous breathing. An inflation shows only as a dip
# of pressure and its recovery, and breathing out raises pressure more than the ventilator does.
extends: adult
parameters:
  effort: {log: [0.6, 3]}
  effort_s: {log: [0.6, 3.2]}
  effort_variability: [0.1, 0.5]
  rhythm_variability: [0.1, 0.45]
  breath_rate_per_min: {log: [7, 30]}
  roughness: [0, 0.25]
  notch_share: {share: 0.6, then: [0, 0.4]}
  prelude_share: {share: 0.6, then: [0, 0.4]}
  entrainment: 0
  aftershock_share: {share: 0.2, then: [0, 0.15]}
  leak: {share: 0.45, then: [0.02, 0.35]}
  leak_adaptation: {share: 0.5, then: [0.5, 1], else: 1}
  valve_noise_mbar: {log: [0.03, 0.4]}
  push_share: {share: 0.65, then: [0.1, 0.9]}
  push_strength: {log: [0.7, 7]}
  fight_share: [0.4, 1]
  release_share: [0.2, 1]
  mode: {choice: {PSV: 3, PAV: 1}}
  assist: [0.05, 0.45]
  inspiratory_s: [1.4, 2]
  rise_s: {log: [0.04, 0.2]}
  volume_guarantee: 0
  inflating_mbar: [0.5, 2.5]
  min_inflating_mbar: [1.5, 4]
  cycling_share: {log: [0.02, 0.25]}
  trigger_l_per_min: [1.5, 4]
  trigger_delay_s: [0.02, 0.1]
  hold_share: 0
  occlusion_share: 0
  circuit_drop_mbar: {log: [0.3, 1.6]}
  compensation: [0.7, 1.15]
  compensation_s: {log: [0.05, 0.3]}
  expiratory_valve_factor: {log: [1.5, 6]}
  valve_turbulence: [0, 1]
  demand_valve_factor: {log: [3, 25]}
  closed_valve_factor: {log: [2, 20]}
  shut_inlet: {share: 0.7, then: 1}
  starvation: 0
  flow_average_s: 0
