"""The rows of one recording on their way out: trimmed to the period, corrected by labels, and kept in order."""

import math
from typing import Any

import numpy as np

from pvinet import tables
from pvinet.io.periods import choose_period
from pvinet.options import Selection
from pvinet.recording import Recording
from pvinet.selection.corrections import Corrector, entry_for
from pvinet.selection.trimming import Trimmer
from pvinet.tables import EVENT_COLUMNS, Table


class Editor:
    """The `Edits` of a selection."""

    def __init__(self, recording: Recording, selection: Selection) -> None:
        self._start_time = recording.start_time
        self.period = None
        self._steps: list[Trimmer | Corrector] = []
        # Events that an edit has made, which wait until the pipeline's own have come as far.
        self._waiting = tables.empty_table(EVENT_COLUMNS)
        if selection.start or selection.end or selection.exclude:
            self.period = choose_period(recording, selection.start, selection.end, selection.exclude)
            trimmer = Trimmer(self.period)
            self._steps.append(trimmer)
            self._waiting = trimmer.excluded_events()
        if selection.labels:
            entry = entry_for(recording.path, selection.labels)
            self._steps.append(Corrector(entry, recording.duration_s, self.period))

    def apply(self, rows: dict[str, Table], last: bool) -> dict[str, Table]:
        rows = {name: {column: table[column] for column in table if column != "time"} for name, table in rows.items()}
        reached_s = math.inf if last else rows["events"]["start_s"].max(initial=-math.inf)
        for step in self._steps:
            rows = step.apply(rows)
        events = tables.concatenate([self._waiting, rows["events"]])
        events = tables.where(events, np.argsort(events["start_s"], kind="stable"))
        is_due = events["start_s"] <= reached_s
        self._waiting, rows["events"] = tables.where(events, ~is_due), tables.where(events, is_due)
        return {name: tables.with_clock(table, self._start_time) for name, table in rows.items()}

    def describe(self) -> dict[str, Any]:
        return {name: entry for step in self._steps for name, entry in step.describe().items()}
