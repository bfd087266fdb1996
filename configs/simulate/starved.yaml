# Vigorous newborns at a low inflating pressure, who draw more gas than their ventilator has on hand.
extends: vigorous
parameters:
  weight_kg: {log: [0.7, 5]}
  compliance_ml_per_mbar_kg: {log: [0.26, 0.9]}
  airway_time_constant_s: {log: [0.03, 0.22]}
  effort: [1.1, 3]
  muscle_damping: {share: 0.8, then: [0, 1.5]}
  effort_s: [0.33, 0.65]
  breath_rate_per_min: [35, 60]
  mode: {choice: {SIPPV: 6, SIMV: 1, SIMV-PS: 1}}
  inspiratory_s: [0.36, 0.65]
  inflating_mbar: {log: [1.8, 6]}
  volume_limit: 0
  valve_noise_mbar: {log: [0.02, 0.4]}
  artefacts_per_hour: 0
  starvation: [0.7, 1.8]
  supply_share: [0.3, 1.1]
  supply_s: {log: [0.03, 0.1]}
  circuit_drop_mbar: {log: [0.2, 1.5]}
  bandwidth_rad_per_s: {log: [22, 70]}
