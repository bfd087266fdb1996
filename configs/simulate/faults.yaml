# Wandering newborns with the faults that alarms are for: about five an hour, with time between them for a baseline.
extends: wandering
parameters:
  faults_per_hour: 7
  quiet_s: 300
