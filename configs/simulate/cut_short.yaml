# Newborns whose inflations end early, so that they go on breathing in at PEEP, or gasp.
extends: rare
parameters:
  weight_kg: {log: [0.6, 5]}
  effort: {log: [0.5, 2]}
  effort_s: [0.2, 0.55]
  breath_rate_per_min: [35, 70]
  aftershock_share: {share: 0.65, then: [0.1, 0.7]}
  entrainment: {share: 0.25, then: [0.4, 1]}
  entrainment_delay_s: [0.12, 0.33]
  mode: {choice: {SIPPV: 6, SIMV: 2, SIMV-PS: 1, PSV: 1}}
  inspiratory_s: [0.1, 0.4]
  rise_s: [0.05, 0.2]
  volume_guarantee: {share: 0.3, then: 1}
  inflating_mbar: {log: [3, 15]}
  set_rate_per_min: [30, 60]
  trigger_l_per_min: [0.15, 0.3]
  trigger_delay_s: [0.005, 0.04]
  refractory_s: [0.11, 0.4]
  arming_share: {share: 0.7, then: [0.1, 0.5]}
  fall_s: [0.04, 0.15]
  circuit_drop_mbar: {log: [0.15, 1.5]}
  soft_peep_mbar_min_per_l: [0.15, 0.65]
  starvation: 0
