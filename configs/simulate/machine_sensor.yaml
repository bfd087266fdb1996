# Sensors inside the ventilator, which also see the hoses, and a slow logger. Lay it over any cohort of newborns.
extends: neonatal
parameters:
  circuit_compliance: {share: 0.85, then: {share: 0.8, then: [0.05, 0.8], else: [0.8, 1.6]}, else: [-0.12, 0.05]}
  hose_drop_mbar: {share: 0.4, then: [0, 1]}
  sample_rate_hz: {choice: {100: 3, 62.5: 1, 50: 4, 40: 1}}
  pressure_filter_s: {share: 0.5, then: [0, 0.025]}
  flow_filter_s: {share: 0.8, then: [0, 0.055]}
  flow_average_s: {share: 0.3, then: [0, 0.09]}
  skew_s: {share: 0.85, then: [-0.02, 0.055]}
  skew_jitter_s: {share: 0.25, then: [0, 0.006]}
  pressure_noise_mbar: {log: [0.02, 0.25]}
  flow_noise_l_per_min: {log: [0.01, 0.1]}
  flow_offset_l_per_min: {share: 0.7, then: [-0.12, 0.12]}
  expiratory_gain: [0.88, 1.12]
