"""What a stretch hands on to the tables and the alarms."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pvinet.pipeline.detector import Window
from pvinet.tables import Table


class Piece(NamedTuple):
    """What some samples brought to an end. Positions count from the start of the recording.

    A row becomes final when a certain sample has been marked, whatever the size of the pieces. `known_at` is one past
    that sample, which lets alarms act on a finding exactly when a live monitor could have.
    """

    marked: Window
    breaths: Table | None = None
    breaths_known_at: np.ndarray | None = None
    events: Table | None = None
    efforts: np.ndarray | None = None  # rows of (start, end, known_at)
    muscle_pressure: Callable[[], np.ndarray] | None = None  # of the samples that were judged, in order
