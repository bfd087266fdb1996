# Newborns on timed inflations of up to 150 a minute, many of whom make no effort.
extends: neonatal
parameters:
  weight_kg: {log: [0.4, 3]}
  airway_time_constant_s: {log: [0.02, 0.1]}
  effort: {share: 0.45, then: {log: [0.35, 1.25]}}
  effort_s: [0.16, 0.35]
  breath_rate_per_min: [45, 125]
  mode: {choice: {CMV: 5, SIPPV: 4}}
  set_rate_per_min: [65, 160]
  inspiratory_s: [0.12, 0.28]
  rise_s: {log: [0.02, 0.1]}
  fall_s: {log: [0.02, 0.08]}
  refractory_s: [0.06, 0.11]
  bandwidth_rad_per_s: {log: [35, 200]}
  damping: [0.6, 1.1]
