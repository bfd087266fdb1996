# Newborns who do most of the work, so that volume guarantee weans the pressure and cuts inflations short.
extends: rare
parameters:
  effort: [0.9, 2.4]
  effort_s: [0.28, 0.65]
  breath_rate_per_min: [35, 70]
  entrainment: {share: 0.15, then: [0.4, 1]}
  pause_share: [0, 0.1]
  mode: {choice: {SIPPV: 5, PSV: 3, SIMV: 1, SIMV-PS: 1}}
  inspiratory_s: [0.3, 0.6]
  rise_s: [0.05, 0.2]
  inflating_mbar: {share: 0.4, then: {log: [2.5, 14]}}
  volume_limit: {share: 0.35, then: [0.5, 1.4]}
  trigger_l_per_min: [0.15, 0.3]
  trigger_delay_s: [0.005, 0.05]
  refractory_s: [0.11, 0.25]
  starvation: {share: 0.1, then: [0.3, 1.6]}
  min_inflating_mbar: [1.8, 3.5]
  airway_time_constant_s: {log: [0.02, 0.15]}
  set_rate_per_min: [25, 50]
  circuit_drop_mbar: {log: [0.15, 1.6]}
  muscle_damping: {share: 0.6, then: [0, 1]}
