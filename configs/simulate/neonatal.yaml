# Newborns on a ventilator, with interactions at about the shares that Chong and Belteki (2024) found.
#
# Each patient draws one value per parameter:
#   3                       always 3
#   [1, 5]                  uniform
#   {log: [1, 5]}           uniform in the logarithm
#   {choice: {a: 3, b: 1}}  a three times as often as b
#   {share: 0.2, then: X, else: Y}   X in a fifth of patients, otherwise Y (0 if left out)
# "Recoil" is the lung's elastic pressure at the target tidal volume, so muscle strengths suit any lung.
population: neonatal
parameters:
  weight_kg: {log: [0.4, 5]}
  tidal_ml_per_kg: [4, 6.5]

  # Lung
  lung: {choice: {single: 4, viscoelastic: 3, two_compartment: 3}}
  compliance_ml_per_mbar_kg: {log: [0.26, 1.15]}
  airway_time_constant_s: {log: [0.02, 0.17]}        # airway resistance times compliance, without the tube
  expiratory_resistance_factor: {share: 0.6, then: [1, 2], else: 1}
  overdistension: {share: 0.5, then: [-0.15, 0.4]}   # rise of elastance over one tidal volume
  flow_limitation: {share: 0.15, then: [0.3, 2]}     # rise of expiratory resistance with driving pressure
  slow_share: [0.1, 0.4]                             # of compliance or elastance, in the lung's second element
  slow_time_constant_s: {log: [0.15, 1]}
  inertial_time_s: 0.004                             # inertance over resistance; it also keeps the loop stable
  rattle: 0                                          # fluttering resistance of secretions, as a share of the lung's
  drift: 0                                           # of inflating pressure over half a minute; less of it in elastance
  tube_mm: 0                                         # 0: by weight
  tube_factor: {log: [0.7, 1.7]}                     # secretions and bends, on top of a clean tube
  sensor_drop_mbar: [0, 1.5]                         # across connector and flow sensor, at the typical peak flow
  leak: {share: 0.5, then: {share: 0.75, then: [0.02, 0.25], else: [0.25, 0.48]}}
  leak_variability: [0, 0.25]
  heartbeat_flow: {share: 0.5, then: {share: 0.94, then: {log: [0.05, 0.35]}, else: [1.1, 2]}}   # in usual trigger flows; less under 1.5 kg
  heart_rate_per_min: [110, 190]
  tremor: {share: 0.5, then: {log: [0.03, 0.2]}}     # restless muscle tone, in usual trigger flows

  # Quirks: random passive dynamics, the same in every breath. `living` and `adult_living` have them.
  elastance_quirk: 0                                 # share by which elastance varies with volume and direction
  resistance_quirk: 0                                # the same for resistance
  swing_quirk: 0                                     # resonance of chest and abdomen, as a share of resistance
  swing_hz: 4
  cycle_quirk: 0                                     # pressure that follows each switch, as a share of the inflating one
  waveform_quirk: 0                                  # share by which the ventilator's plateau is not flat

  # Muscles
  effort: {share: 0.9, then: {share: 0.93, then: {log: [0.35, 1.25]}, else: [1.2, 2.2]}}   # peak muscle pressure as a share of recoil; 0 is passive
  strongest_mbar: 28
  effort_variability: [0.08, 0.3]
  effort_s: [0.23, 0.42]
  relaxation_s: [0.14, 0.34]
  effort_shape: {choice: {sine: 4, ramp: 3, exponential: 2}}
  effort_power: {share: 0.9, then: [0.5, 0.95], else: [1.2, 1.9]}   # above 1, an effort starts with a creep
  roughness: {share: 0.5, then: [0, 0.1]}            # ripple on an effort
  muscle_damping: {share: 0.5, then: [0, 0.5]}       # resistance of a muscle at the recoil, as a share of the lung's
  breath_rate_per_min: [35, 80]
  rhythm_variability: [0.05, 0.25]
  pause_share: {share: 0.5, then: [0, 0.04]}         # of efforts that a pause follows
  pause_s: [2, 7]
  weak_share: {share: 0.5, then: [0, 0.12]}
  sigh_share: {share: 0.5, then: [0, 0.02]}
  hiccup_share: {share: 0.1, then: [0, 0.08]}
  notch_share: {share: 0.3, then: [0, 0.25]}         # of efforts with two peaks
  prelude_share: 0                                   # of efforts that hesitate at a fifth of their peak
  aftershock_share: {share: 0.5, then: [0, 0.11]}    # of inflations that provoke a short effort as they end
  entrainment: {share: 0.07, then: [0.4, 1]}         # chance that a backup inflation provokes an effort
  entrainment_delay_s: [0.17, 0.33]
  inflation_reflex: [0.3, 1]                         # chance that a backup inflation postpones the next effort
  brake_share: {share: 0.8, then: [0.05, 0.8]}
  push_share: {share: 0.6, then: [0, 0.4]}
  fight_share: {share: 0.25, then: [0, 0.5]}         # of pushes that start against the inflation
  push_strength: 1
  push_delay: 0                                      # share of the time to the next effort that a push may wait
  push_ripple: 0                                     # share by which a push wavers
  release_share: 0                                   # of pushes that let go before the next effort
  stubborn_push: 0                                   # 1: a push goes on through backup inflations

  # Ventilator settings
  mode: {choice: {SIPPV: 46, SIMV: 20, SIMV-PS: 12, PSV: 17, CMV: 5}}
  peep_mbar: [4, 8]
  set_rate_per_min: [25, 55]
  inspiratory_s: [0.28, 0.43]
  rise_s: {share: 0.75, then: [0.04, 0.16], else: [0.16, 0.35]}
  volume_guarantee: {share: 0.75, then: 1}
  inflating_mbar: 0                                  # 0: what this lung needs; with volume guarantee, the first value
  min_inflating_mbar: [1.8, 4]
  pmax_margin_mbar: [3, 15]
  volume_limit: {share: 0.4, then: [1.3, 1.6]}       # ends an inflation at this multiple of the target volume
  support_share: [0.3, 0.8]                          # pressure support between mandatory inflations, as a share of those
  cycling_share: {share: 0.96, then: [0.08, 0.25], else: [0.3, 0.8]}   # of peak flow
  trigger_l_per_min: {share: 0.92, then: [0.14, 0.21], else: [0.22, 0.7]}
  trigger_margin: 0                                  # staff keep the trigger this many times the heartbeat's flow
  trigger_delay_s: {share: 0.96, then: [0.002, 0.02], else: [0.05, 0.14]}
  refractory_s: [0.12, 0.3]
  arming_share: {share: 0.35, then: [0.1, 0.4]}       # of an inflation, to be exhaled before the next can trigger
  shortest_inflation_s: [0.08, 0.15]
  leak_adaptation: {share: 0.96, then: [1, 1.1], else: [0.2, 0.6]}
  pause_time_s: 0
  hold_share: 0
  occlusion_share: 0
  decelerating: 0
  assist: 0
  demand_flow: 1                                     # 0: volume control gives its set flow, however hard the pull
  sigh_inflation_share: 0
  stray_share: 0                                     # of expirations in which the trigger fires for no reason

  # Ventilator hardware
  ventilator: {choice: {impedance: 1, servo: 1}}
  edge: {choice: {linear: 2, smooth: 2, exponential: 1}}
  fall_s: {log: [0.02, 0.2]}
  bandwidth_rad_per_s: {log: [21, 70]}
  damping: [0.4, 1.1]
  circuit_drop_mbar: {log: [0.15, 1.6]}              # at the typical peak flow
  expiratory_valve_factor: {log: [0.6, 1.8]}
  valve_turbulence: 0                                # rise of that resistance at the typical peak flow
  demand_valve_factor: {share: 0.2, then: [1, 2], else: 1}
  closed_valve_factor: {share: 0.2, then: [1, 3], else: 1}
  soft_peep_mbar_min_per_l: {share: 0.7, then: [0.1, 0.55]}   # change of PEEP with inward flow
  soft_outflow_share: [0.1, 1]
  peep_compensation: {share: 0.55, then: [0.3, 0.95]}
  shut_inlet: 0                                      # 1: no gas in the refractory time
  bias_flow_share: 0                                 # but for this share of the typical peak flow
  compensation: [0, 0.9]
  compensation_s: {log: [0.05, 0.4]}
  ring_hz: {log: [2.5, 9]}
  ring_damping: [0.2, 0.6]
  ring_flow: {share: 0.6, then: [-1.5, 0.3]}         # how strongly flow and pressure edges excite the resonance
  ring_edge: {share: 0.6, then: [-0.1, 0.24]}
  starvation: {share: 0.12, then: [1.2, 2]}          # depth of the sag when supply runs out; about 1 reaches PEEP
  supply_share: [0.3, 0.8]                           # of the target volume, on hand without delay
  supply_s: {log: [0.035, 0.1]}                      # how slowly the supply catches up
  valve_noise_mbar: {log: [0.005, 0.07]}

  # Sensors
  sample_rate_hz: {choice: {100: 7, 125: 2, 62.5: 0.5, 50: 0.5}}
  pressure_filter_s: {share: 0.6, then: [0, 0.012]}
  flow_filter_s: {share: 0.6, then: [0, 0.012]}
  pressure_average_s: 0                              # width of a moving average
  flow_average_s: 0
  skew_jitter_s: 0
  pressure_wobble_mbar: 0                            # slow noise that the flow does not show
  dead_band_l_per_min: 0                             # slower flow reads as none
  flow_curvature: 0                                  # share by which the gain differs between slow and fast flow
  hose_drop_mbar: 0                                  # seen by a pressure sensor inside the ventilator, at the typical flow
  skew_s: {share: 0.5, then: [-0.012, 0.012]}
  pressure_noise_mbar: {log: [0.005, 0.07]}
  flow_noise_l_per_min: {log: [0.004, 0.04]}
  flow_offset_l_per_min: {share: 0.7, then: [-0.06, 0.06]}
  expiratory_gain: [0.94, 1.06]
  pressure_step_mbar: {choice: {0.05: 6, 0.1: 2, 0: 2}}
  flow_step_l_per_min: {choice: {0.09: 6, 0.06: 1, 0: 3}}
  repeat_share: {share: 0.25, then: [0, 0.12]}       # of samples that repeat the one before
  smoothing: {share: 0.3, then: [0.1, 0.33]}          # weight of each neighbour, after the steps
  circuit_compliance: 0                              # seen by a flow sensor inside the ventilator, as a share of the lung's

  # Episodes
  artefacts_per_hour: 12
  artefacts: cough;suction;handling;dropout          # also burst, zeroing and held, or all
  artefact_length: 1                                 # scales their duration
  faults_per_hour: 0                                 # the conditions that alarms are for
  faults: all                                        # or their names, joined by ";"
  fault_length: 1                                    # scales the duration of faults
  quiet_s: 300                                       # at least, before each fault: trend alarms need a baseline
  hfov_share: 0                                      # of the recording spent on high-frequency oscillation

  # Slow swings of a well infant's breathing. The cohort `wandering` has them.
  sleep_swing: 0                                     # of drive, in its logarithm: down in quiet sleep, up when awake
  drive_swing: 0                                     # the same for its wandering from minute to minute
  periodic_per_hour: 0                               # bouts of periodic breathing, with pauses of 3 to 10 s
  cries_per_hour: 0
