# One unit whose flow sensor sits inside the machine, where it also sees the gas that the tubing takes up, and whose
# logger is slow, smoothed and out of step. Training sees other patients of it.
extends: rare
parameters:
  circuit_compliance: [0.3, 0.6]
  sample_rate_hz: 50
  flow_filter_s: [0.03, 0.05]
  skew_s: [0.03, 0.05]
  pressure_noise_mbar: [0.1, 0.2]
  flow_noise_l_per_min: [0.04, 0.08]
