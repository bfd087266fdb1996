# Newborns in whom the rare interactions are common, on a wider range of hardware, so that training sees enough of both.
extends: neonatal
parameters:
  effort: {log: [0.35, 2]}
  effort_s: [0.18, 0.65]
  relaxation_s: [0.05, 0.3]
  breath_rate_per_min: {log: [25, 105]}
  pause_share: [0, 0.2]
  pause_s: [1.5, 4]
  weak_share: {share: 0.5, then: [0, 0.35]}
  aftershock_share: {share: 0.55, then: [0, 0.35]}
  entrainment: {share: 0.3, then: [0.4, 1]}
  set_rate_per_min: [25, 70]
  inspiratory_s: [0.2, 0.5]
  volume_limit: {share: 0.5, then: [0.9, 1.6]}
  cycling_share: {share: 0.55, then: [0.08, 0.25], else: [0.3, 0.95]}
  trigger_l_per_min: {share: 0.7, then: [0.1, 0.3], else: [0.3, 1.3]}
  trigger_delay_s: {share: 0.7, then: [0.005, 0.05], else: [0.05, 0.18]}
  arming_share: {share: 0.45, then: [0.1, 0.4]}
  refractory_s: [0.11, 0.3]
  leak: {share: 0.5, then: [0.02, 0.7]}
  leak_adaptation: {share: 0.3, then: [0.3, 1], else: [1, 1.15]}
  heartbeat_flow: {share: 0.6, then: {log: [0.1, 1.5]}}
  starvation: {share: 0.15, then: [0.2, 1.6]}
  circuit_drop_mbar: {log: [0.15, 2.2]}
  effort_power: {log: [0.6, 1.9]}
  roughness: {share: 0.7, then: [0, 0.18]}
  tremor: {share: 0.6, then: {log: [0.03, 0.5]}}
  fall_s: {log: [0.02, 0.3]}
  bandwidth_rad_per_s: {log: [16, 70]}
  ring_flow: {share: 0.75, then: [-2.2, 0.5]}
  ring_edge: {share: 0.75, then: [-0.15, 0.45]}
  compensation: [0, 1.1]
  skew_s: {share: 0.6, then: [-0.018, 0.018]}
