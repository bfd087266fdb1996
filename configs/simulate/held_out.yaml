# Newborns whose lung and ventilator follow equations that no training patient does. For testing only.
extends: neonatal
parameters:
  lung: recruiting
  ventilator: blower
