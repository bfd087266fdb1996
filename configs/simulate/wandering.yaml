# Well newborns who sleep, wake, cry and breathe periodically. Nothing here deserves an alarm.
extends: neonatal
parameters:
  sleep_swing: [0.1, 0.3]
  drive_swing: [0.25, 0.45]
  periodic_per_hour: {share: 0.6, then: [1, 5]}
  cries_per_hour: [0, 4]
