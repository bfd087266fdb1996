# How `pvinet finetune` trains. Each step takes a batch of the labelled recordings and half a batch of these simulated
# patients, on whom the network must keep answering as the starting model does. Runs of few steps simulate fewer.
batch_frames: 3200
learning_rate: 0.003
weight_decay: 0
bfloat16: true
trainer: {devices: 1, enable_checkpointing: false, enable_progress_bar: false, limit_val_batches: 0}
simulated:
  - {cohort: neonatal, patients: 150, seconds: 30, weight: 3}
  - {cohort: rare+living, patients: 200, seconds: 30, weight: 4}
  - {cohort: adult+adult_living, patients: 80, seconds: 90, weight: 2}
  - cohort: neonatal
    parameters:
      faults: disconnection;obstruction;flat_sensor;stuck_sensor;drifting_sensor;leak;water;splinting
      faults_per_hour: 400
      fault_length: [0.1, 0.4]
      quiet_s: 3
      artefacts_per_hour: 120
      hfov_share: {share: 0.15, then: [0.4, 1]}
    patients: 40
    seconds: 40
    weight: 1
