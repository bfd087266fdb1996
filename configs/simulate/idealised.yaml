# Newborns as a textbook draws them: one linear compartment on a perfect pressure source, with or without white noise.
extends: neonatal
parameters:
  lung: single
  airway_time_constant_s: {log: [0.03, 0.25]}
  overdistension: 0
  flow_limitation: 0
  tube_factor: {share: 0.6, then: 0.02, else: 1}
  sensor_drop_mbar: 0
  heartbeat_flow: 0
  tremor: 0
  effort: {share: 0.65, then: {log: [0.25, 1.5]}}
  roughness: 0
  muscle_damping: 0
  pause_share: [0, 0.15]
  brake_share: {share: 0.3, then: [0, 0.5]}
  volume_guarantee: {share: 0.2, then: 1}
  rise_s: {log: [0.005, 0.15]}
  trigger_l_per_min: [0.2, 0.7]
  trigger_delay_s: [0.005, 0.1]
  ventilator: impedance
  fall_s: {log: [0.005, 0.1]}
  bandwidth_rad_per_s: [70, 200]
  damping: [0.8, 1.1]
  circuit_drop_mbar: 0.01
  soft_peep_mbar_min_per_l: 0
  ring_flow: 0
  ring_edge: 0
  starvation: 0
  valve_noise_mbar: 0
  sample_rate_hz: 100
  pressure_filter_s: 0
  flow_filter_s: 0
  skew_s: 0
  pressure_noise_mbar: {share: 0.8, then: {log: [0.02, 0.35]}}
  flow_noise_l_per_min: {share: 0.8, then: {log: [0.02, 0.16]}}
  flow_step_l_per_min: {choice: {0.09: 1, 0: 4}}
  smoothing: 0
