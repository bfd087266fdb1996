# Adults on timed inflations, with lungs from very stiff to very slack. Half make no effort; many of the others answer
# an inflation with one (reverse triggering).
extends: adult
parameters:
  tidal_ml_per_kg: {log: [4, 16]}
  compliance_ml_per_mbar_kg: {log: [0.18, 2.4]}
  airway_time_constant_s: {log: [0.05, 1.4]}
  effort: {share: 0.55, then: {log: [0.25, 1.6]}}
  effort_s: {log: [0.5, 1.3]}
  breath_rate_per_min: {log: [6, 22]}
  entrainment: {share: 0.7, then: [0.2, 1]}
  entrainment_delay_s: [0.25, 1]
  pause_share: {share: 0.5, then: [0, 0.2]}
  hiccup_share: 0
  aftershock_share: 0
  push_share: {share: 0.5, then: [0.3, 1]}
  fight_share: [0.5, 1]
  push_strength: [0.3, 1]
  mode: {choice: {SIPPV: 5, CMV: 3, VC: 3}}
  set_rate_per_min: {log: [10, 32]}
  inspiratory_s: [0.6, 1.8]
  inflating_mbar: {share: 0.4, then: [6, 26]}
  trigger_l_per_min: [2, 6]
  trigger_margin: [1.8, 2.6]
  occlusion_share: {share: 0.05, then: [0, 0.1]}
