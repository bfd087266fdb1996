# Adults with a high drive, who gasp or outlast their inflations, and so trigger twice.
extends: adult
parameters:
  effort: {log: [0.4, 2.5]}
  effort_s: {log: [0.6, 1.9]}
  breath_rate_per_min: {log: [12, 32]}
  hiccup_share: {share: 0.3, then: [0, 0.3]}
  notch_share: {share: 0.5, then: [0, 0.4]}
  aftershock_share: {share: 0.6, then: [0.05, 0.5]}
  entrainment: {share: 0.2, then: [0.4, 1]}
  mode: {choice: {SIPPV: 25, PSV: 42, VC: 25, PAV: 8}}
  inspiratory_s: [0.55, 1.1]
  rise_s: {log: [0.04, 0.25]}
  inflating_mbar: {share: 0.65, then: {share: 0.6, then: [5, 16], else: [1, 4]}}
  cycling_share: {share: 0.65, then: [0.05, 0.35], else: [0.35, 0.85]}
  trigger_l_per_min: [1.5, 4]
  trigger_delay_s: [0.01, 0.08]
  refractory_s: [0.15, 0.3]
  arming_share: 0
  shortest_inflation_s: [0.1, 0.25]
  pause_time_s: {share: 0.2, then: [0.1, 0.4]}
  bandwidth_rad_per_s: {log: [18, 60]}
  shut_inlet: {share: 0.7, then: 1}
  faults: water
  faults_per_hour: {share: 0.12, then: 200}
  fault_length: [0.2, 0.6]
  quiet_s: 3
