"""The recordings that are being looked at. What makes their views quick is built once, and kept on disk."""

import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from pvinet.errors import PvinetError
from pvinet.io import open_recording
from pvinet.options import ReadOptions
from rulebased.labels import INTERACTIONS
from serving.annotate.tape import Tape
from serving.batch.jobs import files_of
from serving.open.aside import aside, is_heavy
from serving.open.cache import kept_file, make_room, stamps
from serving.open.findings import Findings
from serving.open.runner import second_result
from serving.open.study import Row, Study, key_of

Kept = TypeVar("Kept")

_MOST_OPEN = 6
# A shorter recording is made ready in a moment, when it is opened.
_LONG_S = 1800
# About ten days of signal, at 100 MB a day, are made ready after a run.
_PREPARED_S = 10 * 86_400


class Views:
    def __init__(self, study: Study) -> None:
        self._study = study
        self._open: dict[object, Any] = {}
        self._making: dict[object, threading.Lock] = {}
        self._lock = threading.Lock()

    def result(self, row: Row) -> tuple[Path, dict[str, Any]]:
        if not (result := self._study.result(row)):
            raise PvinetError(f"{row.name} has no result yet. Go back to the study, and press Run.")
        return result

    def findings(self, row: Row, second: Path | None = None) -> Findings:
        """Those of the row's result, or of the other detector's in the folder `second`."""
        folder, cache = second or self.result(row)[0], self._study.cache(row.key, "other" if second else "first")
        return self.kept((folder, stamps([folder / "summary.json"])), lambda: Findings(folder, cache))

    def tape(self, row: Row) -> Tape:
        if row.entry is None:
            raise PvinetError(row.problem)
        study, reading = self._study, row.entry.reading
        files, folder = files_of(study.places.check(row.path)), study.cache(key_of(row.name))

        def make() -> Tape:
            kept = kept_file(folder, "signal", files, reading)
            if not Tape.is_kept(kept):
                make_room(study.cache(), folder)
                aside(is_heavy(files), _keep_tape, row.path, reading, kept)
            return Tape(open_recording(row.path, reading), kept)

        return self.kept((row.path, stamps(files), reading), make)

    def signal(self, row: Row) -> tuple[Tape | None, str]:
        """The waveforms under a result, or else why it is shown without them."""
        try:
            tape = self.tape(row)
        except PvinetError as error:
            return None, str(error)
        if abs(tape.duration_s - self.findings(row).summary["duration_s"]) > 1:
            return None, f"{row.name} is no longer the recording that this result was made from. Run it again."
        return tape, ""

    def labels(self, row: Row) -> pd.DataFrame | None:
        """The efforts and interactions in an annotated set that was found beside the recording."""
        if (entry := row.labelled) is None:
            return None

        def make() -> pd.DataFrame:
            table = entry.read_annotations()
            return table.loc[
                table["label"].isin([*INTERACTIONS, "effort", *entry.new_labels]), ["start_s", "end_s", "label"]
            ]

        return self.kept((entry.annotations, stamps([entry.annotations])), make)

    def prepare(self, stop: threading.Event) -> None:
        """Make long recordings ready, so that even their first view comes at once."""
        left_s = _PREPARED_S
        for row in self._study.rows.values():
            result = row.entry and row.entry.included and self._study.result(row)
            if result and _LONG_S < (duration_s := result[1]["duration_s"]) <= left_s and not stop.is_set():
                left_s -= duration_s
                # Whoever opens it is told what is wrong.
                with suppress(PvinetError, OSError):
                    self.signal(row)
                    if second := second_result(self._study, row):
                        self.findings(row, second)

    def kept(self, name: object, make: Callable[[], Kept]) -> Kept:
        """What `make` gives, made once. Nothing waits while something else is being made."""
        if (found := self._open.get(name)) is not None:
            return found
        with self._making.setdefault(name, threading.Lock()):
            if (found := self._open.get(name)) is None:
                found = make()
            with self._lock:
                self._open = dict([*self._open.items(), (name, found)][-_MOST_OPEN:])
                self._making.pop(name, None)
            return found


def _keep_tape(recording: Path, reading: ReadOptions, kept: Path) -> None:
    Tape(open_recording(recording, reading), kept)
