"""The one pipeline. Scoring a file is this, fed large chunks."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pvinet import tables
from pvinet.alarms.engine import AlarmEngine
from pvinet.errors import PvinetError
from pvinet.gaps import Gapless, Part
from pvinet.options import ScoreOptions
from pvinet.population import HEAVIEST_INFANT_KG, PopulationProbe
from pvinet.scorer import Scorer
from pvinet.stretch import Piece, Stretch
from pvinet.tables import Table
from rulebased.labels import RATE_HZ

if TYPE_CHECKING:
    import pandas as pd

# How long the first samples wait for breaths that tell newborn from adult.
_LONGEST_WAIT = 20 * RATE_HZ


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


class Pipeline:
    """What is behind `Stream`, with plain tables for results: it cuts the signal at gaps and feeds the alarms."""

    def __init__(self, scorer: Scorer, start_time: datetime | None = None) -> None:
        self.scorer, self.start_time = scorer, start_time
        self.population: str | None = None
        # Samples taken in, missing ones included, and samples that have reached the detector.
        self.received = self._scored = 0
        self._gapless = Gapless()
        self._stretch: Stretch | None = None
        self._gap_start: int | None = None
        self._engine: AlarmEngine | None = None
        self._probe: PopulationProbe | None = None
        self._waiting: list[Part] = []
        self._waited = 0
        self._finished = False
        self._empty = {
            "breaths": tables.empty_breaths(scorer.labels),
            "events": tables.empty_table(tables.EVENT_COLUMNS),
            "alarms": tables.empty_table(tables.ALARM_COLUMNS),
        }
        self._rows: dict[str, list[Table]] = {name: [] for name in tables.NAMES}
        options = scorer.options
        if options.population != "auto":
            self._settle(options.population)
        elif options.weight_kg is not None:
            self._settle("neonatal" if options.weight_kg <= HEAVIEST_INFANT_KG else "adult")
        else:
            self._probe = PopulationProbe()

    def push(self, pressure: np.ndarray, flow: np.ndarray) -> dict[str, Table]:
        """Take in float64 samples, and return the new rows by table name."""
        self.received += len(flow)
        return self._take(self._gapless.push(pressure, flow))

    def skip(self, samples: int) -> dict[str, Table]:
        self.received += samples
        return self._take(self._gapless.skip(samples))

    def finish(self) -> dict[str, Table]:
        for part in self._gapless.finish():
            self._route(part)
        if self._probe and self.population is None:
            self._settle(self._probe.guess)
        self._end_stretch()
        self._end_gap()
        if self._engine:
            self._rows["alarms"].append(self._engine.finish())
        rows = self._take([])
        self._finished = True
        return rows

    def active_alarms(self) -> Table:
        return tables.with_clock(self._engine.active() if self._engine else self._empty["alarms"], self.start_time)

    def _take(self, parts: list[Part]) -> dict[str, Table]:
        if self._finished:
            raise PvinetError("This stream has been finished. Make a new Stream for more samples.")
        for part in parts:
            self._route(part)
        rows, self._rows = self._rows, {name: [] for name in tables.NAMES}
        return {
            name: tables.with_clock(tables.concatenate([self._empty[name], *rows[name]]), self.start_time)
            for name in tables.NAMES
        }

    def _route(self, part: Part) -> None:
        """Score a part, or hold it while the population is unknown.

        If the first seconds hold no breaths, scoring starts on a guess, and changes population once if that was wrong.
        """
        while self._probe and len(part):
            room = _LONGEST_WAIT - self._waited if self.population is None else len(part)
            head, part = part.split(room)
            if head.signals is not None:
                head, rest = head.split(self._probe.push(*head.signals))
            else:
                rest = Part(0)
            if self.population is None:
                self._waiting.append(head)
                self._waited += len(head)
            else:
                self._score(head)
            probe = self._probe
            if probe.verdict:
                self._probe = None
            if probe.verdict or (self.population is None and self._waited == _LONGEST_WAIT):
                self._settle(probe.guess)
            self._score(rest)
        self._score(part)

    def _settle(self, population: str) -> None:
        if population == self.population:
            return
        self._end_stretch()
        if self._engine:
            self._rows["alarms"].append(self._engine.finish())
        self.population = population
        self._engine = AlarmEngine(self.scorer.alarm_settings, population, self._scored)
        waiting, self._waiting = self._waiting, []
        for part in waiting:
            self._score(part)

    def _score(self, part: Part) -> None:
        if not len(part):
            return
        assert self.population and self._engine
        if part.signals is None:
            self._end_stretch()
            self._gap_start = self._scored if self._gap_start is None else self._gap_start
            self._rows["alarms"].append(self._engine.skip(len(part)))
        else:
            self._end_gap()
            self._stretch = self._stretch or Stretch(self.scorer, self.population, self._scored)
            self._keep(self._stretch.push(*part.signals))
        self._scored += len(part)

    def _keep(self, piece: Piece) -> None:
        assert self._engine
        for name, table in (("breaths", piece.breaths), ("events", piece.events), ("alarms", self._engine.push(piece))):
            if table:
                self._rows[name].append(table)

    def _end_stretch(self) -> None:
        if self._stretch:
            self._keep(self._stretch.finish())
            self._stretch = None

    def _end_gap(self) -> None:
        if self._gap_start is not None:
            row = (self._gap_start / RATE_HZ, self._scored / RATE_HZ, "gap", 1.0)
            empty = self._empty["events"]
            self._rows["events"].append(
                {name: np.array([v], empty[name].dtype) for name, v in zip(empty, row, strict=True)}
            )
            self._gap_start = None
