# The recipe of the bundled model: simulated patients only. A weight is a source's share of each batch.
name: pvinet
seed: 0
epochs: 36
batches_per_epoch: 500
simulated:
  - {cohort: neonatal, patients: 5000, validation_patients: 1500, seconds: 40, weight: 25}
  - {cohort: rare, patients: 4000, seconds: 40, weight: 18}
  - {cohort: vigorous, patients: 1200, seconds: 40, weight: 5}
  - {cohort: cut_short, patients: 1700, seconds: 40, weight: 9}
  - {cohort: starved, patients: 900, seconds: 40, weight: 4}
  - {cohort: auto_triggered, patients: 1000, seconds: 40, weight: 4}
  - {cohort: idealised, patients: 700, seconds: 40, weight: 3}
  # No effort at all, in lungs so far from linear that their flow looks like one.
  - cohort: rare
    parameters: {effort: 0, overdistension: [-0.25, 0.6], slow_share: [0.1, 0.55], heartbeat_flow: [0, 0.4]}
    patients: 1000
    seconds: 30
    weight: 4
  - {cohort: adult, patients: 2400, validation_patients: 500, seconds: 120, weight: 13}
  - {cohort: adult_vigorous, patients: 1300, seconds: 120, weight: 7}
  - {cohort: test_lung, patients: 1100, seconds: 120, weight: 5.5}
  - cohort: neonatal
    parameters: &faults
      faults: disconnection;obstruction;flat_sensor;stuck_sensor;drifting_sensor;leak;water;splinting;apnoea;stiffening
      faults_per_hour: 400
      fault_length: [0.1, 0.4]
      quiet_s: 3
      artefacts_per_hour: 120
    patients: 900
    seconds: 60
    weight: 5.5
  - cohort: neonatal
    parameters: {faults: water, faults_per_hour: 300, fault_length: [0.15, 0.3], quiet_s: 3}
    patients: 450
    seconds: 45
    weight: 2
  - cohort: adult
    parameters: {<<: *faults, faults_per_hour: 130, fault_length: [0.3, 1], artefacts_per_hour: 30}
    patients: 240
    seconds: 180
    weight: 1.5
  - {cohort: neonatal, parameters: {hfov_share: [0.4, 1]}, patients: 240, seconds: 30, weight: 1}
