# The whole path in seconds, to check an installation. The model that it makes is of no use.
name: smoke
epochs: 2
batches_per_epoch: 8
batch_frames: 1600
channels: 16
simulated:
  - {cohort: rare, patients: 8, validation_patients: 4, seconds: 30}
  - {cohort: adult, patients: 2, validation_patients: 1, seconds: 60}
