# Newborns who breathe little or not at all, on a trigger that heartbeat, leak or water can set off.
extends: neonatal
parameters:
  weight_kg: {log: [0.8, 5]}
  effort: {share: 0.6, then: {log: [0.33, 1.2]}}
  breath_rate_per_min: [25, 65]
  pause_share: [0, 0.3]
  heartbeat_flow: {share: 0.7, then: [0.6, 2], else: [0, 0.4]}
  leak_adaptation: {share: 0.4, then: [0.3, 1], else: [1, 1.15]}
  trigger_l_per_min: [0.12, 0.25]
  mode: {choice: {SIPPV: 5, SIMV: 1, SIMV-PS: 1, PSV: 2}}
  faults: water
  faults_per_hour: {share: 0.15, then: 600}
  fault_length: [0.1, 0.2]
  quiet_s: 2
