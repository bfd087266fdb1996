# The recipe of the bundled model: three rounds on simulated patients only. A weight is a source's share of each batch.
name: pvinet
channels: 64
batches_per_epoch: 3000
bfloat16: true

pretraining:
  # The first round
  pretraining:
    seed: 0
    epochs: 14
    steady_share: 0.22
    simulated: &everyone
      # Newborns, with the rare interactions oversampled
      - {cohort: neonatal, patients: 3000, validation_patients: 900, weight: 10}
      - {cohort: neonatal+living, patients: 3600, validation_patients: 900, weight: 11}
      - {cohort: rare, patients: 2200, weight: 7}
      - {cohort: rare+living, patients: 2400, weight: 7}
      - {cohort: vigorous+living, patients: 1000, weight: 3}
      - {cohort: cut_short, patients: 1000, weight: 3}
      - {cohort: cut_short+living, parameters: {entrainment: {share: 0.4, then: [0.4, 1]}}, patients: 1100, weight: 3.5}
      - {cohort: starved+living, patients: 900, weight: 2.5}
      - {cohort: auto_triggered, patients: 1100, weight: 3}
      - {cohort: auto_triggered+living, patients: 800, weight: 2}
      - {cohort: rare+living+machine_sensor, patients: 2600, weight: 8}
      - {cohort: neonatal+machine_sensor, patients: 900, weight: 2.5}
      - {cohort: idealised, parameters: {sigh_inflation_share: {share: 0.3, then: [0, 0.2]}}, patients: 700, weight: 2}
      - {cohort: fast+living, patients: 300, seconds: 20, weight: 0.7}
      - {cohort: idealised+fast, patients: 300, seconds: 20, weight: 0.6}
      - cohort: vigorous+living
        parameters:
          mode: VC
          effort: {log: [0.5, 4]}
          inspiratory_s: [0.22, 0.45]
          rise_s: [0.01, 0.08]
          decelerating: {share: 0.5, then: [0.5, 1]}
          demand_flow: {share: 0.3, then: 1}
          shut_inlet: {share: 0.7, then: 1}
        patients: 400
        weight: 1
      # No effort at all, in lungs so far from linear that their flow looks like one
      - cohort: rare+living
        parameters: {effort: 0, overdistension: [-0.25, 0.6], slow_share: [0.1, 0.55], heartbeat_flow: [0, 0.4]}
        patients: 1200
        seconds: 25
        weight: 2.5
      # Pressure that rings
      - cohort: idealised
        parameters: &ringing
          effort: {share: 0.25, then: [0.4, 1.2]}
          mode: CMV
          rise_s: {log: [0.005, 0.08]}
          fall_s: {log: [0.005, 0.08]}
          bandwidth_rad_per_s: {log: [22, 70]}
          damping: [0.08, 0.35]
          set_rate_per_min: [25, 50]
          ventilator: impedance
          circuit_drop_mbar: {log: [0.01, 0.5]}
        patients: 250
        seconds: 25
        weight: 0.5
      - cohort: test_lung
        parameters:
          <<: *ringing
          bandwidth_rad_per_s: {log: [7, 22]}
          set_rate_per_min: [8, 18]
          tube_factor: {share: 0.6, then: 0.05, else: 1}
          ring_edge: 0
          shut_inlet: 0
          closed_valve_factor: 1
          demand_valve_factor: 1
        patients: 250
        seconds: 75
        weight: 0.6
      # Adults
      - {cohort: adult, patients: 700, validation_patients: 200, seconds: 120, weight: 3}
      - {cohort: adult+adult_living, patients: 1700, validation_patients: 400, seconds: 120, weight: 7}
      - {cohort: adult_vigorous+adult_living, patients: 900, seconds: 120, weight: 3.5}
      - {cohort: adult_sedated+adult_living, patients: 1900, seconds: 120, weight: 7}
      - {cohort: adult_living+adult_starved, patients: 600, seconds: 120, weight: 2.5}
      - {cohort: adult_forceful+adult_living, patients: 1200, seconds: 120, weight: 5}
      - {cohort: adult_living+adult_weaning, patients: 700, seconds: 120, weight: 3}
      - {cohort: test_lung, patients: 700, seconds: 120, weight: 2.7}
      # Triggers in mid-expiration, whose inflations move no gas
      - cohort: adult+adult_living
        parameters:
          mode: {choice: {PSV: 1, PAV: 3}}
          min_inflating_mbar: [3, 7]
          inflating_mbar: {share: 0.7, then: [5, 16]}
          effort: {log: [0.4, 1.6]}
          trigger_l_per_min: [2, 4]
          stray_share: [0.2, 0.9]
          rattle: {share: 0.75, then: {log: [0.3, 4]}}
          shortest_inflation_s: [0.11, 0.22]
          closed_valve_factor: {log: [15, 150]}
          airway_time_constant_s: {log: [0.15, 0.9]}
          fall_s: {log: [0.01, 0.08]}
          bandwidth_rad_per_s: {log: [22, 60]}
          hold_share: {share: 0.3, then: [0, 0.15]}
          arming_share: 0
          flow_average_s: 0
        patients: 450
        seconds: 120
        weight: 2
      # Faults and artefacts
      - cohort: neonatal+living
        parameters: &faults
          faults: disconnection;obstruction;flat_sensor;stuck_sensor;drifting_sensor;leak;water;splinting;apnoea;stiffening
          faults_per_hour: 400
          fault_length: [0.1, 0.4]
          quiet_s: 3
          artefacts_per_hour: 120
        patients: 900
        seconds: 60
        weight: 4
      - cohort: idealised
        parameters: {artefacts: held;zeroing, artefacts_per_hour: 250}
        patients: 300
        weight: 0.8
      - cohort: neonatal
        parameters: {faults: water, faults_per_hour: 300, fault_length: [0.15, 0.3], quiet_s: 3}
        patients: 450
        weight: 1.5
      - cohort: adult+adult_living
        parameters: {<<: *faults, faults_per_hour: 130, fault_length: [0.3, 1], artefacts_per_hour: 30}
        patients: 240
        seconds: 180
        weight: 1.3
      - cohort: adult_vigorous+adult_living
        parameters:
          artefacts: burst;cough;suction;zeroing
          artefacts_per_hour: 200
          artefact_length: [1, 2]
          flow_average_s: 0
          faults_per_hour: {share: 0.3, then: 200}
        patients: 450
        seconds: 120
        weight: 2
      - {cohort: neonatal, parameters: {hfov_share: [0.4, 1]}, patients: 240, seconds: 30, weight: 0.8}

  # The second round draws new patients.
  seed: 1
  epochs: 22
  learning_rate: 0.0018
  steady_share: 0.28
  steadiness: 4
  simulated: &more
    - *everyone
    # More of what the first round gets wrong most: sensors in the machine, close calls, and false triggers
    - {cohort: other_unit, patients: 3000, weight: 11}
    - {cohort: rare+machine_sensor, patients: 1500, weight: 5}
    - {cohort: neonatal, patients: 3000, validation_patients: 900, seconds: 60, weight: 14}
    - {cohort: neonatal, parameters: {effort_s: [0.36, 0.55], breath_rate_per_min: [32, 65]}, patients: 1400, weight: 5}
    - {cohort: neonatal, parameters: {starvation: [1.1, 2], effort: {log: [0.5, 2]}}, patients: 700, weight: 2.5}
    - cohort: neonatal
      parameters:
        heartbeat_flow: {share: 0.5, then: [1, 2], else: [0, 0.35]}
        leak: {share: 0.6, then: [0.1, 0.48]}
        leak_adaptation: {share: 0.5, then: [0.2, 0.6], else: [1, 1.1]}
      patients: 1400
      weight: 5
    - {cohort: neonatal, parameters: {effort: 0}, patients: 600, weight: 1.5}
    # Adults keep their share
    - {cohort: adult+adult_living, patients: 1400, seconds: 120, weight: 6}
    - {cohort: adult_forceful+adult_living, patients: 1200, seconds: 120, weight: 5}
    - {cohort: adult_sedated+adult_living, patients: 700, seconds: 120, weight: 3}
    - {cohort: adult_living+adult_weaning, patients: 500, seconds: 120, weight: 2}

# The third round is short and gentle, and adds kinds that real recordings have and the others had few of.
seed: 1
epochs: 4
learning_rate: 0.0006
steady_share: 1
steadiness: 4
simulated:
  - *more
  # Efforts that creep up to the trigger, under a pressure that rises in an S
  - cohort: neonatal
    parameters:
      effort: {log: [0.3, 1]}
      effort_power: [1.1, 2]
      effort_s: [0.28, 0.5]
      trigger_l_per_min: [0.18, 0.4]
      trigger_delay_s: [0.01, 0.06]
      edge: smooth
      rise_s: [0.1, 0.25]
    patients: 1800
    seconds: 25
    weight: 14
  # Gasps as an inflation ends, too soon to trigger another
  - cohort: neonatal
    parameters:
      effort: {log: [0.25, 1]}
      aftershock_share: [0.2, 0.8]
      refractory_s: [0.2, 0.4]
      arming_share: {share: 0.7, then: [0.15, 0.5]}
      inflating_mbar: {share: 0.5, then: [4, 10]}
    patients: 1500
    seconds: 25
    weight: 10
  # Deep breaths between passive inflations, into a lung that stiffens, with muscles that let go slowly
  - cohort: adult_forceful+adult_living
    parameters: &deep
      effort: {log: [0.7, 3.5]}
      overdistension: [0.1, 0.8]
      relaxation_s: [0.5, 1.6]
      breath_rate_per_min: [8, 18]
      push_share: {share: 0.5, then: [0, 0.6]}
      mode: SIPPV
      inflating_mbar: [10, 22]
    patients: 1300
    seconds: 120
    weight: 12
  - cohort: vigorous+living
    parameters: {<<: *deep, relaxation_s: [0.17, 0.5], breath_rate_per_min: [25, 55], inflating_mbar: [6, 18]}
    patients: 600
    weight: 3
