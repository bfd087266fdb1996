"""The monitor's limits and waiting times."""

from rulebased.labels import RATE_HZ

# Twice what one core is shown to carry.
MAX_BEDS = 200
MAX_MESSAGE_SAMPLES = 60 * RATE_HZ
# Per bed. A sender may go sample by sample; a burst of up to a second's messages is let through.
MAX_MESSAGES_PER_S = 200
MAX_EVENT_STREAMS = 32
# A `start` further ahead than this of the time that has passed is a mistake, which would shut out all later samples.
LONGEST_JUMP_S = 86_400

# Sources deliver at least once a second, so older data than this is shown as stale.
STALE_AFTER_S = 1.5
# `signal_lost` is due within 5 s, which leaves one for the watchdog's round and the way to the page.
STALLED_AFTER_S = 4.0
# How often a replay delivers, a growing file is read and the watchdog looks.
TICK_S = 0.2
