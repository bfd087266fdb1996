"""Named numbers that a kernel carries from one call to the next."""

from typing import Any

import numpy as np

# One element of `record`: `state["name"]` reads and writes alike in Python and in compiled code.
Record = Any


def record(floats: str, integers: str = "") -> np.ndarray:
    """An array of one record, all zero, with the fields named in these space-separated lists."""
    return np.zeros(1, [(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()])
