"""A bed's folder: the files of `score`, and under `monitor/` what a restart needs and a log of the alarms."""

import csv
import dataclasses
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from pvinet import tables
from pvinet.errors import PvinetError
from pvinet.io.writing.files import as_cell, write_text
from pvinet.io.writing.locks import try_lock
from pvinet.io.writing.results import SUMMARY_FILE, summary_text
from pvinet.pipeline.scorer import Scorer
from pvinet.recording import Chunk
from pvinet.tables import Table
from serving.monitor.journal import Journal
from serving.monitor.ledger import Ledger
from serving.monitor.timeline import Take

FORMAT_VERSION = 1
STATE_FILE = Path("monitor", "state.json")

_LOG_COLUMNS = ("time", "at_s", "what", "label", "priority", "reason")


@dataclasses.dataclass(frozen=True)
class State:
    """What a restart must know besides the samples. `sizes` are the tables' bytes before a stop closed open rows."""

    options: dict[str, Any]
    model_version: str | None
    pushed: bool
    start_time: str | None = None
    take: Take | None = None
    header: str = ""
    sizes: dict[str, int] = dataclasses.field(default_factory=dict)
    format_version: int = FORMAT_VERSION


class Archive:
    """Holds the folder's lock. Once a write has failed, `problem` says why, and nothing more is written."""

    def __init__(self, folder: Path, scorer: Scorer, pushed: bool) -> None:
        self.folder = folder
        self.problem: str | None = None
        self.ledger: Ledger | None = None
        self._own = (folder / STATE_FILE).parent
        earlier = read_state(folder)
        if earlier is None and any((folder / f"{name}.csv").exists() for name in tables.NAMES):
            raise PvinetError(f"{folder} holds tables that the monitor did not write. Choose another folder for --out.")
        fresh = State(scorer.describe()["options"], scorer.model.version if scorer.model else None, pushed)
        if earlier and any(earlier.options.get(name, value) != value for name, value in fresh.options.items()):
            raise PvinetError(f"{folder} was scored with other options. Use the same, or choose another folder.")
        self._lock = try_lock(self._own / "lock")
        if self._lock is None:
            raise PvinetError(f"Another monitor is writing to {folder}. Stop it, or choose another folder for --out.")
        self.resumed = earlier is not None
        self.state = earlier or fresh
        self.warnings = []
        if self.state.model_version != fresh.model_version:
            self.warnings.append(f"The earlier rows in {folder} are from another model, {self.state.model_version}.")
        self.journal = Journal(self._own)

    @property
    def last_written(self) -> float:
        """When a sample was last journalled, in seconds since 1970."""
        return max((path.stat().st_mtime for path in self._own.glob("samples_*.bin")), default=0.0)

    def open_tables(self, empty: dict[str, Table], recount: Callable[[dict[str, Table]], None]) -> None:
        """Get ready to add rows. Those that a stop had closed early are taken back, to be completed."""
        self.remember()
        self.ledger = Ledger(self.folder, empty, self.state.sizes, recount)
        self.remember(sizes={})

    def remember(self, **changes: Any) -> None:
        self.state = dataclasses.replace(self.state, **changes)
        with self._writing():
            write_text(self.folder / STATE_FILE, json.dumps(dataclasses.asdict(self.state), indent=2))

    def keep_samples(self, chunk: Chunk, needed_from: int) -> None:
        if not self.problem:
            with self._writing():
                self.journal.append(chunk, needed_from)

    def keep_rows(self, rows: dict[str, Table]) -> None:
        if self.ledger and not self.problem:
            with self._writing():
                self.ledger.append(rows)

    def keep_summary(self, summary: dict[str, Any]) -> None:
        if not self.problem:
            with self._writing():
                write_text(self.folder / SUMMARY_FILE, summary_text(summary))

    def log(self, what: str, alarm: dict[str, Any], at_s: float) -> None:
        """Note by the wall clock that an alarm was raised, acknowledged or ended."""
        now = datetime.now().astimezone().isoformat(timespec="seconds")
        row = (now, at_s, what, alarm["label"], alarm["priority"], as_cell(alarm["reason"]))
        with self._writing(), (self._own / "log.csv").open("a", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerows([row] if file.tell() else [_LOG_COLUMNS, row])

    def sync(self) -> None:
        """Push what was written onto the disk, against a power cut. Slow, so not for a bed's own thread."""
        for file in (self.journal.file, *(self.ledger.files.values() if self.ledger else ())):
            with suppress(OSError, ValueError):  # the bed may have closed it meanwhile
                if file:
                    os.fsync(file.fileno())

    def close(self) -> None:
        self.sync()
        for file in (self.journal, *(self.ledger.files.values() if self.ledger else ()), self._lock):
            with self._writing():
                if file:
                    file.close()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.problem = self.problem or (
                f"Nothing more is saved to {self.folder}: {error.strerror or error}. Put that right and restart."
            )


def read_state(folder: Path) -> State | None:
    """The state that a monitor left in a folder, if one has."""
    path = folder / STATE_FILE
    if not path.is_file():
        return None
    try:
        stored = json.loads(path.read_bytes())
        if stored["format_version"] <= FORMAT_VERSION:
            return State(**{**stored, "take": stored["take"] and Take(**stored["take"])})
    except (ValueError, KeyError, TypeError):
        raise PvinetError(f"{path} is damaged. Choose another folder for --out.") from None
    raise PvinetError(f"{folder} was written by a newer pvinet. Upgrade pvinet, or choose another folder for --out.")
