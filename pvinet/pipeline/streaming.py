"""The one pipeline. Scoring a file is this, fed large chunks."""

from datetime import datetime

import numpy as np

from pvinet import tables
from pvinet.errors import PvinetError
from pvinet.io.periods import Period
from pvinet.pipeline.alarms.engine import AlarmEngine
from pvinet.pipeline.gaps import Gapless, Part
from pvinet.pipeline.piece import Piece
from pvinet.pipeline.population import PopulationGate
from pvinet.pipeline.scorer import Scorer
from pvinet.pipeline.stretch import Stretch
from pvinet.pipeline.trust.sample import SignalSample
from pvinet.tables import Table
from rulebased.labels import RATE_HZ


class Pipeline:
    """What is behind `Stream`, with plain tables for results: it cuts the signal at gaps and feeds the alarms."""

    def __init__(self, scorer: Scorer, start_time: datetime | None = None, period: Period | None = None) -> None:
        self.scorer, self.start_time = scorer, start_time
        # The period confines this alone: rows are trimmed to it later.
        self.sample = SignalSample(period)
        # Samples taken in, missing ones included, and samples that have reached the detector.
        self.received = self._scored = 0
        self._gapless = Gapless()
        self._gate = PopulationGate(scorer.options)
        # The population of the present stretch and alarm engine.
        self._scoring_as: str | None = None
        self._stretch: Stretch | None = None
        self._gap_start: int | None = None
        self._engine: AlarmEngine | None = None
        self._finished = False
        self._empty = {
            "breaths": tables.empty_breaths(scorer.labels),
            "events": tables.empty_table(tables.EVENT_COLUMNS),
            "alarms": tables.empty_table(tables.ALARM_COLUMNS),
        }
        self._rows: dict[str, list[Table]] = {name: [] for name in tables.NAMES}
        if self.population:
            self._change_to(self.population)

    @property
    def population(self) -> str | None:
        """None until the first breaths have told which."""
        return self._gate.population

    def push(self, pressure: np.ndarray, flow: np.ndarray) -> dict[str, Table]:
        """Take in float64 samples, and return the new rows by table name."""
        self.received += len(flow)
        return self._take(self._gapless.push(pressure, flow))

    def skip(self, samples: int) -> dict[str, Table]:
        self.received += samples
        return self._take(self._gapless.skip(samples))

    def finish(self) -> dict[str, Table]:
        self._route(self._gapless.finish())
        for population, part in self._gate.finish():
            self._score(population, part)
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
        self._route(parts)
        rows, self._rows = self._rows, {name: [] for name in tables.NAMES}
        return {
            name: tables.with_clock(tables.concatenate([self._empty[name], *rows[name]]), self.start_time)
            for name in tables.NAMES
        }

    def _route(self, parts: list[Part]) -> None:
        for part in parts:
            for population, released in self._gate.push(part):
                self._score(population, released)

    def _change_to(self, population: str) -> None:
        self._end_stretch()
        if self._engine:
            self._rows["alarms"].append(self._engine.finish())
        self._scoring_as = population
        self._engine = AlarmEngine(self.scorer.alarm_settings, population, self._scored)

    def _score(self, population: str, part: Part) -> None:
        if population != self._scoring_as:
            self._change_to(population)
        if not len(part):
            return
        assert self._engine
        if part.signals is None:
            self._end_stretch()
            self._gap_start = self._scored if self._gap_start is None else self._gap_start
            self._rows["alarms"].append(self._engine.skip(len(part)))
        else:
            self._end_gap()
            self._stretch = self._stretch or Stretch(self.scorer, population, self._scored)
            self.sample.push(self._scored, *part.signals)
            self._keep(*part.signals, self._stretch.push(*part.signals))
        self._scored += len(part)

    def _keep(self, pressure: np.ndarray, flow: np.ndarray, piece: Piece) -> None:
        assert self._engine
        alarms = self._engine.push(pressure, flow, piece)
        for name, table in (("breaths", piece.breaths), ("events", piece.events), ("alarms", alarms)):
            if table:
                self._rows[name].append(table)

    def _end_stretch(self) -> None:
        if self._stretch:
            self._keep(np.empty(0), np.empty(0), self._stretch.finish())
            self._stretch = None

    def _end_gap(self) -> None:
        if self._gap_start is not None:
            row = (self._gap_start / RATE_HZ, self._scored / RATE_HZ, "gap", 1.0)
            empty = self._empty["events"]
            self._rows["events"].append(
                {name: np.array([v], empty[name].dtype) for name, v in zip(empty, row, strict=True)}
            )
            self._gap_start = None
