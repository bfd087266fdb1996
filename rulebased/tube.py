"""The endotracheal tube: its usual size, and the pressure lost across it."""

import numpy as np

# Kim and others (2019) print 0.319, ten times the curved-tube law that they cite and four times Poiseuille's.
LINEAR_COEFFICIENT = 0.0319
PRINTED_LINEAR_COEFFICIENT = 0.319
_CURVED_COEFFICIENT = 0.0203
_MBAR_PER_CMH2O = 0.980665


def usual_tube_mm(weight_kg: float) -> float:
    """The inner diameter that is usually chosen at this weight; for newborns, by table 2 of Kim and others."""
    for below_kg, tube_mm in ((1.5, 2.5), (2.5, 3.0), (4, 3.5), (10, 4.0), (20, 4.5), (40, 6.0)):
        if weight_kg < below_kg:
            return tube_mm
    return 7.5


def tube_length_cm(tube_mm: float) -> float:
    """The usual length of a tube, less the 2 cm that is cut off after insertion."""
    return float(np.interp(tube_mm, (2.5, 3.0, 3.5, 7.5), (18, 19.5, 20, 31))) - 2


def tube_coefficients(tube_mm: float, length_cm: float, linear: float = LINEAR_COEFFICIENT) -> tuple[float, float]:
    """Jarreau's (1999) law as `(a, b)`: the drop in mbar is `a * q + b * q**1.5` for a flow `q` in mL/s."""
    scale = _MBAR_PER_CMH2O * length_cm
    return scale * linear * tube_mm**-4, scale * _CURVED_COEFFICIENT * tube_mm**-4.25
