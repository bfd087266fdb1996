# A mechanical adult lung on a bench: like efforts at a fixed rate, which take no notice of the ventilator.
extends: adult
parameters:
  lung: single
  overdistension: 0
  flow_limitation: 0
  heartbeat_flow: 0
  tremor: 0
  effort: {share: 0.92, then: {log: [0.2, 1.5]}}
  effort_variability: {share: 0.3, then: [0, 0.3]}
  effort_s: [0.5, 2.2]
  breath_rate_per_min: {log: [8, 30]}
  rhythm_variability: 0
  roughness: 0
  muscle_damping: 0
  pause_share: {share: 0.2, then: [0, 0.2]}
  weak_share: 0
  sigh_share: 0
  hiccup_share: 0
  notch_share: 0
  aftershock_share: 0
  entrainment: 0
  inflation_reflex: 0
  brake_share: 0
  push_share: {share: 0.15, then: 1}
  mode: {choice: {SIPPV: 5, PSV: 2, VC: 2, CMV: 1, SIMV-PS: 1}}
  set_rate_per_min: [8, 26]
  trigger_l_per_min: {log: [1, 25]}
  min_inflating_mbar: [4, 8]
  inflating_mbar: {share: 0.3, then: [5, 20]}
  artefacts_per_hour: 0
