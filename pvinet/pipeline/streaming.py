"""The one pipeline. Scoring a file is this, fed large chunks."""

from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from typing import NamedTuple

import numpy as np

from pvinet import tables
from pvinet.errors import PvinetError
from pvinet.io.periods import Period
from pvinet.pipeline.gaps import Gapless, Part
from pvinet.pipeline.piece import Piece
from pvinet.pipeline.population import PopulationGate
from pvinet.pipeline.scorer import Scorer
from pvinet.pipeline.stretch import Stretch
from pvinet.pipeline.tabulating import Step, Tabulator
from pvinet.pipeline.trust.sample import SignalSample
from pvinet.tables import Table

_NO_SAMPLES = Part(0, (np.empty(0), np.empty(0)))


class Marked(NamedTuple):
    """A `Step` whose piece is still to be made."""

    population: str
    part: Part
    piece: Callable[[], Piece] | None = None


def judge(marked: list[Marked]) -> list[Step]:
    return [Step(population, part, piece() if piece else None) for population, part, piece in marked]


class Pipeline:
    """What is behind `Stream`, with plain tables for results.

    It has three stages. The `mark` methods cut the signal at gaps and mark each stretch, `judge` makes breaths and
    events of the marks, and `tabulate` adds alarms and gathers the rows. Each must get its input in order, but may have
    a thread of its own. `push`, `skip` and `finish` do all three.
    """

    def __init__(self, scorer: Scorer, start_time: datetime | None = None, period: Period | None = None) -> None:
        self.scorer, self.start_time = scorer, start_time
        # The period confines this alone: rows are trimmed to it later.
        self.sample = SignalSample(period)
        # Samples taken in, missing ones included, and samples that have reached the detector.
        self.received = self._scored = 0
        self._gapless = Gapless()
        self._gate = PopulationGate(scorer.options)
        self._stretch: Stretch | None = None
        self._tabulator = Tabulator(scorer)
        self._finished = False

    @property
    def population(self) -> str | None:
        """None until the first breaths have told which."""
        return self._gate.population

    def push(self, pressure: np.ndarray, flow: np.ndarray) -> dict[str, Table]:
        """Take in float64 samples, and return the new rows by table name."""
        return self.tabulate(judge(self.mark(pressure, flow)))

    def skip(self, samples: int) -> dict[str, Table]:
        return self.tabulate(judge(self.mark_gap(samples)))

    def finish(self) -> dict[str, Table]:
        return self.tabulate(judge(self.mark_rest()), last=True)

    def active_alarms(self) -> Table:
        return tables.with_clock(self._tabulator.active_alarms(), self.start_time)

    def mark(self, pressure: np.ndarray, flow: np.ndarray) -> list[Marked]:
        self.received += len(flow)
        return self._route(self._gapless.push(pressure, flow))

    def mark_gap(self, samples: int) -> list[Marked]:
        self.received += samples
        return self._route(self._gapless.skip(samples))

    def mark_rest(self) -> list[Marked]:
        marked = [*self._route(self._gapless.finish()), *self._mark(self._gate.finish()), *self._end_stretch()]
        self._finished = True
        return marked

    def tabulate(self, steps: list[Step], last: bool = False) -> dict[str, Table]:
        rows = self._tabulator.rows(steps, last)
        return {name: tables.with_clock(table, self.start_time) for name, table in rows.items()}

    def _route(self, parts: list[Part]) -> list[Marked]:
        if self._finished:
            raise PvinetError("This stream has been finished. Make a new Stream for more samples.")
        return [each for part in parts for each in self._mark(self._gate.push(part))]

    def _mark(self, released: Iterable[tuple[str, Part]]) -> Iterator[Marked]:
        for population, part in released:
            if self._stretch and (population != self._stretch.population or (len(part) and not part.signals)):
                yield from self._end_stretch()
            if len(part) and part.signals:
                self._stretch = self._stretch or Stretch(self.scorer, population, self._scored)
                self.sample.push(self._scored, *part.signals)
                yield Marked(population, part, self._stretch.mark(*part.signals))
            else:
                yield Marked(population, part)
            self._scored += len(part)

    def _end_stretch(self) -> list[Marked]:
        stretch, self._stretch = self._stretch, None
        return [Marked(stretch.population, _NO_SAMPLES, stretch.mark_rest())] if stretch else []
