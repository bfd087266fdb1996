"""The last stage of the pipeline: it feeds the alarms with what the detector found, and gathers all rows."""

from typing import NamedTuple

import numpy as np

from pvinet import tables
from pvinet.pipeline.alarms.engine import AlarmEngine
from pvinet.pipeline.gaps import Part
from pvinet.pipeline.piece import Piece
from pvinet.pipeline.scorer import Scorer
from pvinet.tables import Table
from rulebased.labels import RATE_HZ


class Step(NamedTuple):
    """The next part of the recording, and what it brought to an end. A gap has no `piece`."""

    population: str
    part: Part
    piece: Piece | None = None


class Tabulator:
    """It shares nothing with the stages before it, so it may follow on another thread."""

    def __init__(self, scorer: Scorer) -> None:
        self._settings = scorer.alarm_settings
        self._at = 0
        self._gap_start: int | None = None
        # That of the alarm engine.
        self._population: str | None = None
        self._engine: AlarmEngine | None = None
        self._empty = {
            "breaths": tables.empty_breaths(scorer.labels),
            "events": tables.empty_table(tables.EVENT_COLUMNS),
            "alarms": tables.empty_table(tables.ALARM_COLUMNS),
        }

    def rows(self, steps: list[Step], last: bool) -> dict[str, Table]:
        """The new rows by table name."""
        rows = {name: [empty] for name, empty in self._empty.items()}
        for population, part, piece in steps:
            if not self._engine or population != self._population:
                rows["alarms"] += [self._engine.finish()] if self._engine else []
                self._population, self._engine = population, AlarmEngine(self._settings, population, self._at)
            if piece and part.signals:
                rows["breaths"] += [piece.breaths] if piece.breaths else []
                rows["events"] += self._end_gap() + ([piece.events] if piece.events else [])
                rows["alarms"].append(self._engine.push(*part.signals, piece))
            elif len(part):
                self._gap_start = self._at if self._gap_start is None else self._gap_start
                rows["alarms"].append(self._engine.skip(len(part)))
            self._at += len(part)
        if last and self._engine:
            rows["events"] += self._end_gap()
            rows["alarms"].append(self._engine.finish())
        return {name: tables.concatenate(pieces) for name, pieces in rows.items()}

    def active_alarms(self) -> Table:
        return self._engine.active() if self._engine else self._empty["alarms"]

    def _end_gap(self) -> list[Table]:
        if self._gap_start is None:
            return []
        row, self._gap_start = (self._gap_start / RATE_HZ, self._at / RATE_HZ, "gap", 1.0), None
        empty = self._empty["events"]
        return [{name: np.array([value], empty[name].dtype) for name, value in zip(empty, row, strict=True)}]
