# Alarm settings. To change some, put only those in a file of your own and pass it with --alarms.
#
# Every alarm has:
#   enabled    false silences it; it then no longer suppresses other alarms either
#   priority   high, medium or low
#   wait_s     how long its condition must have lasted
#   clear_s    how long the condition must be gone before the episode ends
# Some have:
#   recurring_s  a condition that comes back this soon after an episode must be gone for this long, not for clear_s
# "Usual" always means this patient's own baseline. None of these numbers has been validated on patients.

disconnection:
  enabled: true
  priority: high
  wait_s: 2                   # a cough or a gasp pulls pressure down for less than this
  clear_s: 2
  recurring_s: 45             # a mask that keeps losing its seal is one episode
  zeroing_s: 3                # pressure that reads zero for no longer is a sensor that zeroes itself
  occlusion_s: 15             # the wait while the circuit shows that it is closed, as in an occlusion manoeuvre
  peep_share: 0.5             # pressure is lost when its troughs are under this share of the usual PEEP,
  trough_mbar: 3              # and under this, so that turning a high PEEP down is no alarm,
  peak_share: 0.25            # and its peaks are under this share of the usual peak
  without_peep_s: 3           # the wait while PEEP is unknown or zero, when only missing inflations can tell

obstruction:
  enabled: true
  priority: high
  wait_s: 5
  clear_s: 2
  recurring_s: 45
  flow_share: 0.1             # of the usual swing of flow; very stiff lungs still pass more
  least_flow_l_per_min: 0.2   # a smaller swing is no flow, whatever is usual
  inflations: 1               # that must have moved no gas: at slow rates a second one comes too late

flow_sensor_fault:
  enabled: true
  priority: medium
  wait_s: 12                  # suction also draws gas in, so a drift must outlast it
  clear_s: 5
  recurring_s: 45
  offset_share: 0.28          # mean inward flow, as a share of the usual swing, that is drift; half as much outward

signal_lost:
  enabled: true
  priority: medium
  wait_s: 3                   # loggers drop a second or two now and then
  clear_s: 1

large_leak:
  enabled: true
  priority: medium
  wait_s: 30                  # also the time over which leak is measured
  clear_s: 30
  recurring_s: 120
  leak_percent: 50
  clear_percent: 40

circuit_water:
  enabled: true
  priority: low
  wait_s: 15
  clear_s: 10
  recurring_s: 120
  ripple_l_per_min: 0.15      # the smallest ripple, from crest to trough: above the sensor's noise and steps
  ripple_mbar: 0.25
  break_s: 5                  # the longest break in the ripples: the steep parts of a breath hide them

apnoea:
  enabled: true
  priority: low               # always high when there are no inflations either
  wait_s: 20                  # longer, up to 30 s, where efforts are seen only now and then
  clear_s: 5
  faded_s: 120                # the wait where efforts had been slipping from the detector's sight, as weak ones do
  breathing_per_min: 10       # with fewer efforts beforehand, the patient was not breathing anyway
  no_breath_s: 20             # the wait when there are no inflations either

low_ventilation:
  enabled: true
  priority: medium
  wait_s: 60                  # also the time over which minute volume is measured
  clear_s: 20
  change_percent: 30
  clear_percent: 20

high_ventilation:
  enabled: true
  priority: medium
  wait_s: 60
  clear_s: 20
  change_percent: 30          # more of the patient's own breathing is never an alarm
  clear_percent: 20

asynchrony_surge:
  enabled: true
  priority: low
  wait_s: 270                 # also the time over which interactions are counted
  clear_s: 30
  rise_percent: 25            # percentage points of breaths, for any interaction or for trigger faults alone
  clear_percent: 12

baseline:
  shortest_s: 120             # of undisturbed signal, before anything is compared with it: breathing may be periodic
  swings: 1                   # how far outside the patient's ordinary range a change must lie, in ordinary steps
  settle_s: 300               # a new level that stays steady for this long after its alarm becomes the baseline
  memory_s: 1800              # long, so that a slow decline still stands out
  forget_after_s: 600         # after a longer gap or oscillation, the settings or even the patient may be others

# What differs for adults, who breathe more slowly, pause for longer, and often rest on the ventilator.
adult:
  disconnection: {without_peep_s: 12}
  obstruction: {wait_s: 6.5, least_flow_l_per_min: 4}
  flow_sensor_fault: {wait_s: 12.5}
  signal_lost: {wait_s: 4}
  large_leak: {clear_s: 120}
  circuit_water: {wait_s: 20, clear_s: 45, ripple_l_per_min: 3, ripple_mbar: 1, break_s: 6}
  apnoea: {wait_s: 22, breathing_per_min: 8}
  low_ventilation: {wait_s: 90, clear_s: 180}
  high_ventilation: {wait_s: 90, clear_s: 180}
  asynchrony_surge: {rise_percent: 35, clear_percent: 15}   # fewer breaths make a noisier share
