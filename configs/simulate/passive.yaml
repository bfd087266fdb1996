# Held-out newborns who make no effort at all, to count efforts that are not there. For testing only.
extends: held_out
parameters:
  effort: 0
