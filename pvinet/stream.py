"""Scoring a signal as it arrives."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pvinet import tables
from pvinet.errors import PvinetError
from pvinet.options import ScoreOptions
from pvinet.pipeline.scorer import Scorer
from pvinet.pipeline.streaming import Pipeline
from pvinet.tables import Table

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Update:
    """The rows that some samples made final, with the columns of the output files."""

    _tables: dict[str, Table]

    @cached_property
    def breaths(self) -> "pd.DataFrame":
        """Cycles that have ended."""
        return tables.to_frame(self._tables["breaths"])

    @cached_property
    def events(self) -> "pd.DataFrame":
        """Inflations, efforts, interactions and excluded time, in order of their start."""
        return tables.to_frame(self._tables["events"])

    @cached_property
    def alarms(self) -> "pd.DataFrame":
        """Alarm episodes that have ended. `Stream.active_alarms` has those that are sounding."""
        return tables.to_frame(self._tables["alarms"])


class Stream:
    """Scores one patient's signal as it arrives. The rows do not depend on how it is cut into pieces.

    The arguments are those of `pvinet.score`, and `start_time` is the clock at the first sample.

    >>> import pvinet
    >>> recording, stream = pvinet.read(pvinet.example_path()), pvinet.Stream()
    >>> len(stream.push(recording.pressure[:1000], recording.flow[:1000]).breaths) > 0
    True
    """

    def __init__(
        self,
        *,
        detector: str = "cnn",
        model: str | Path | None = None,
        population: str = "auto",
        weight_kg: float | None = None,
        tube_mm: float | None = None,
        thresholds: str | Path | None = None,
        alarms: str | Path | None = None,
        start_time: datetime | None = None,
    ) -> None:
        options = ScoreOptions.from_arguments(detector, model, population, weight_kg, tube_mm, thresholds, alarms)
        self._pipeline = Pipeline(Scorer(options), start_time)

    @property
    def population(self) -> str | None:
        """`neonatal` or `adult`; None until the first breaths have told which."""
        return self._pipeline.population

    @property
    def active_alarms(self) -> "pd.DataFrame":
        """The alarms that are sounding, with `end_s` empty."""
        return tables.to_frame(self._pipeline.active_alarms())

    def push(self, pressure: ArrayLike, flow: ArrayLike) -> Update:
        """Take in samples at 100 Hz, in mbar and L/min with inspiration positive. NaN is a missing sample."""
        try:
            signals = np.array([np.atleast_1d(pressure), np.atleast_1d(flow)], float)
        except (TypeError, ValueError):
            signals = np.empty(0)
        if signals.ndim != 2:
            raise PvinetError(
                "Pressure and flow must be flat lists of numbers, equally long. Use NaN for missing ones."
            )
        return Update(self._pipeline.push(signals[0], signals[1]))

    def skip(self, samples: int) -> Update:
        """Pass over missing samples, as if they were NaN."""
        if not isinstance(samples, int | np.integer) or samples < 0:
            raise PvinetError(f"Cannot skip {samples!r} samples. Give a whole number, 0 or more.")
        return Update(self._pipeline.skip(int(samples)))

    def finish(self) -> Update:
        """End the signal, and return the rows that were still open, among them the last breath."""
        return Update(self._pipeline.finish())
