"""The names of phases, key points, interactions and alarms. Their order is the order of columns and network heads."""

RATE_HZ = 100

POPULATIONS = ("neonatal", "adult")

PHASES = ("lung_inflation", "inspiratory_hold", "lung_deflation", "expiratory_hold")

PRESSURE_STATES = ("pressure_rise", "pip", "pressure_drop", "peep")

KEY_POINTS = (
    "inspiration_initiation_start",
    "peak_inspiratory_flow_start",
    "inspiration_termination_start",
    "inspiratory_hold_start",
    "expiration_initiation_start",
    "peak_expiratory_flow_start",
    "expiration_termination_start",
    "expiratory_hold_start",
    "pressure_rise_start",
    "pip_start",
    "pressure_drop_start",
    "peep_start",
)

KINDS = ("triggered", "backup", "unassisted")

TRIGGER_FAULTS = ("late_trigger", "early_trigger", "failed_trigger", "false_trigger", "multiple_trigger")

INTERACTIONS = (*TRIGGER_FAULTS, "early_cycling", "late_cycling", "expiratory_work", "work_shifting")

# An unassisted breath has no inflation to be at odds with, but a failed effort may follow it.
NEED_INFLATION = frozenset(INTERACTIONS) - {"failed_trigger"}

# Time under these labels is marked and left out of every index.
EXCLUSIONS = ("artefact", "gap", "hfov")
# So is time that the user excludes, which no detector finds.
EXCLUDED = "excluded"
LEFT_OUT = (*EXCLUSIONS, EXCLUDED)

# Alarm conditions that show in a few seconds of waveform; the other alarms need a trend.
CONDITIONS = ("disconnection", "obstruction", "flow_sensor_fault", "large_leak", "circuit_water")

ALARMS = (*CONDITIONS, "signal_lost", "apnoea", "low_ventilation", "high_ventilation", "asynchrony_surge")
