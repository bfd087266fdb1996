# The recipe of the bundled model: simulated patients only.
name: pvinet
seed: 0
epochs: 30
batches_per_epoch: 500
simulated:
  - {cohort: neonatal, patients: 4500, validation_patients: 1200, seconds: 40, weight: 27}
  - {cohort: rare, patients: 4500, seconds: 40, weight: 28}
  - {cohort: vigorous, patients: 1800, seconds: 40, weight: 11}
  - {cohort: adult, patients: 2700, validation_patients: 400, seconds: 120, weight: 18}
  - {cohort: test_lung, patients: 1200, seconds: 120, weight: 7}
  - cohort: neonatal
    parameters: &faults
      faults: disconnection;obstruction;flat_sensor;stuck_sensor;drifting_sensor;leak;water;water;splinting
      faults_per_hour: 400
      fault_length: [0.1, 0.4]
      quiet_s: 3
      artefacts_per_hour: 120
    patients: 900
    seconds: 60
    weight: 6.5
  - cohort: adult
    parameters: {<<: *faults, faults_per_hour: 130, fault_length: [0.3, 1], artefacts_per_hour: 30}
    patients: 240
    seconds: 180
    weight: 1.5
  - {cohort: neonatal, parameters: {hfov_share: [0.4, 1]}, patients: 240, seconds: 30, weight: 1}
