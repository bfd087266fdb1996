# Newborns on a ventilator and logger unlike any in training, to try fine-tuning on. Pressure is measured behind a long,
# wet line and comes late; expiratory flow reads low. For testing only.
extends: rare
parameters:
  pressure_filter_s: [0.05, 0.08]
  skew_s: [-0.07, -0.05]
  hose_drop_mbar: [1.5, 2.5]
  expiratory_gain: [0.6, 0.7]
  sample_rate_hz: 50
