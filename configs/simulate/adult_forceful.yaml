# Adults who breathe in with up to 70 mbar and push the air out again.
extends: adult
parameters:
  effort: {log: [1, 6]}
  effort_s: {log: [0.45, 1.2]}
  breath_rate_per_min: {log: [8, 30]}
  set_rate_per_min: [12, 28]
  inflation_reflex: {share: 0.4, then: [0, 1]}
  push_share: {share: 0.85, then: [0.3, 1]}
  push_strength: {log: [0.4, 3.5]}
  fight_share: {share: 0.7, then: [0.3, 1]}
  mode: {choice: {SIPPV: 55, PSV: 25, PAV: 15, CPAP: 5}}
  inflating_mbar: [5, 20]
  min_inflating_mbar: [1.5, 4]
  trigger_l_per_min: [1.5, 4]
  trigger_delay_s: [0.01, 0.08]
  expiratory_valve_factor: {log: [0.7, 3]}
  closed_valve_factor: {share: 0.5, then: {log: [1, 10]}, else: 1}
  occlusion_share: {share: 0.25, then: [0, 0.1]}
  hiccup_share: 0
