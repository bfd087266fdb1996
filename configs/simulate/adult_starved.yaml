# Adults who pull far harder than volume control gives, so that pressure falls below zero and inflations stack.
extends: adult
parameters:
  tidal_ml_per_kg: {log: [4, 9]}
  effort: {log: [1.2, 9]}
  strongest_mbar: [55, 100]
  muscle_damping: {share: 0.3, then: [0, 0.3]}
  inertial_time_s: {share: 0.2, then: [0.004, 0.03], else: 0.004}
  effort_variability: [0.15, 0.6]
  effort_s: {log: [0.8, 2.4]}
  breath_rate_per_min: {log: [8, 22]}
  entrainment: {share: 0.4, then: [0.3, 1]}
  hiccup_share: 0
  push_share: {share: 0.2, then: [0, 0.4]}
  mode: VC
  demand_flow: {share: 0.1, then: 1}
  inspiratory_s: [0.55, 1.1]
  rise_s: {log: [0.015, 0.15]}
  bandwidth_rad_per_s: {log: [25, 110]}
  pause_time_s: {share: 0.2, then: [0.1, 0.3]}
  hold_share: 0
  occlusion_share: 0
  decelerating: {share: 0.75, then: [0.6, 1]}
  trigger_l_per_min: [1.5, 4]
  trigger_delay_s: [0.01, 0.06]
  refractory_s: [0.15, 0.35]
  arming_share: 0
  shut_inlet: {share: 0.85, then: 1}
  bias_flow_share: {share: 0.7, then: [0.03, 0.2]}
  flow_average_s: {share: 0.15, then: [0.03, 0.2]}
  flow_filter_s: {share: 0.4, then: [0, 0.03]}
  circuit_compliance: {share: 0.3, then: [0, 0.04]}
