"""A bed's folder: the files of `score`, and under `monitor/` what a restart needs and a log of the alarms."""

import csv
import dataclasses
import io
import json
import threading
from collections.abc import Callable, Iterable
from datetime import datetime
from pathlib import Path
from typing import Any

from pvinet.errors import PvinetError, explain_os_error
from pvinet.io.writing.files import as_cell, write_text
from pvinet.io.writing.folder import finish_other_writer
from pvinet.io.writing.locks import try_lock
from pvinet.io.writing.ownership import SUMMARY_FILE, TABLE_FILES
from pvinet.io.writing.results import summary_text
from pvinet.pipeline.scorer import Scorer
from pvinet.recording import Chunk
from pvinet.tables import Table
from serving.monitor.appending import Appender
from serving.monitor.journal import Journal
from serving.monitor.ledger import Ledger
from serving.monitor.timeline import Take

# Version 2 added fields to `State`, whose defaults are right for version 1.
FORMAT_VERSION = 2
STATE_FILE = Path("monitor", "state.json")

_LOG_FILE = STATE_FILE.with_name("log.csv")
_LOG_COLUMNS = ("time", "at_s", "what", "label", "priority", "reason")


@dataclasses.dataclass(frozen=True)
class State:
    """What a restart must know besides the samples.

    Attributes:
        sizes: The tables' bytes before a stop closed open rows.
        unsaved_from: The sample since which a table has been refusing rows.
        sender_offset: The bed's number for the sample that a pushing sender calls 0.
        sender_opening: That sender's first samples, by which a repeat is told from a new start.
    """

    options: dict[str, Any]
    model_version: str | None
    pushed: bool
    start_time: str | None = None
    take: Take | None = None
    header: str = ""
    sizes: dict[str, int] = dataclasses.field(default_factory=dict)
    unsaved_from: int | None = None
    sender_offset: int = 0
    sender_opening: list[list[float | None]] = dataclasses.field(default_factory=list)
    format_version: int = FORMAT_VERSION


class Archive:
    """Holds the folder's lock. What a file refuses is kept in memory for `retry`, and the other files go on."""

    def __init__(self, folder: Path, scorer: Scorer, pushed: bool) -> None:
        self.folder = folder
        self.ledger: Ledger | None = None
        self._own = (folder / STATE_FILE).parent
        finish_other_writer(folder)
        earlier = read_state(folder)
        if earlier is None and any((folder / name).exists() for name in (*TABLE_FILES, SUMMARY_FILE)):
            raise PvinetError(f"{folder} holds results that the monitor did not write. Choose another for --out.")
        fresh = State(scorer.describe()["options"], scorer.model.version if scorer.model else None, pushed)
        for name, value in fresh.options.items():
            if earlier and (before := earlier.options.get(name, value)) != value:
                raise PvinetError(
                    f"{folder} was scored with other options: {name} was {before}, and is now {value}. "
                    "Use the same, or choose another folder."
                )
        self._lock = try_lock(self._own / "lock")
        if self._lock is None:
            raise PvinetError(f"Another monitor is writing to {folder}. Stop it, or choose another folder for --out.")
        self.resumed = earlier is not None
        self.state = dataclasses.replace(earlier or fresh, format_version=FORMAT_VERSION)
        self.warnings = []
        if self.state.model_version != fresh.model_version:
            self.warnings.append(f"The earlier rows in {folder} are from another model, {self.state.model_version}.")
        self.journal = Journal(self._own)
        self._log = Appender(folder / _LOG_FILE, _csv_line(_LOG_COLUMNS))
        self._stored, self._summary = earlier, ""
        # Why each part of the folder cannot be written. Replaced rather than changed, so that readers need no lock.
        self._refusals: dict[str, str] = {}
        # The latest new samples begin at `_reached`, which is 0 while a restart is scoring the journal again.
        self._reached, self.closed = 0, False
        self._sizes_at_end: dict[str, int] = {}
        self._changing, self._writing = threading.Lock(), threading.Lock()

    @property
    def refusal(self) -> str | None:
        """A file that cannot be written, with the cause and the remedy."""
        return next(iter(self._refusals.values()), None)

    @property
    def last_written(self) -> float:
        """When a sample was last journalled, in seconds since 1970."""
        return max((path.stat().st_mtime for path in self._own.glob("samples_*.bin")), default=0.0)

    def open_tables(self, empty: dict[str, Table], recount: Callable[[dict[str, Table]], None]) -> None:
        """Get ready to add rows. Those that a stop had closed early are taken back, to be completed."""
        self.ledger = Ledger(self.folder, empty, self.state.sizes, recount)
        if self.ledger.lacking:
            self.warnings.append(f"These tables were begun without {', '.join(self.ledger.lacking)}, and go on so.")
        self._write()

    def remember(self, **changes: Any) -> None:
        self._change(**changes)
        self._write()

    def keep_samples(self, chunk: Chunk, needed_from: int) -> None:
        unsaved_from = self.state.unsaved_from
        self.journal.add(chunk, needed_from if unsaved_from is None else min(needed_from, unsaved_from))
        self._reached = chunk.start
        self._write()

    def keep_rows(self, rows: dict[str, Table]) -> None:
        if self.ledger:
            self.ledger.add(rows)
            self._write()

    def keep_summary(self, summary: dict[str, Any]) -> None:
        self._summary = summary_text(summary)
        self._write()

    def mark_end(self) -> None:
        """The rows that follow are closed only because of a stop."""
        if self.ledger:
            self._sizes_at_end = self.ledger.sizes()

    def log(self, what: str, alarm: dict[str, Any], at_s: float) -> None:
        """Note by the wall clock that an alarm was raised, acknowledged or ended."""
        now = datetime.now().astimezone().isoformat(timespec="seconds")
        self._log.add(_csv_line((now, at_s, what, alarm["label"], alarm["priority"], as_cell(alarm["reason"]))))
        self._write(wait=False)

    def retry(self) -> None:
        """Try again what was refused. Slow, so not for a bed's own thread."""
        if self._refusals or self._log.waiting:
            self._write(again=True)

    def sync(self) -> None:
        """Push what was written onto the disk, against a power cut. Slow too."""
        self.journal.sync()
        for file in self._tables().values():
            file.sync()

    def close(self) -> None:
        """Let go of the folder, unless something is still unsaved."""
        self._write(again=True)
        if not self._refusals:
            self._release()

    def rescue(self, folder: Path) -> list[Path]:
        """Give up, and write the rows that are still waiting into another folder. Returns the files."""
        self._release()
        files = {folder / file.path.name: file for file in (*self._tables().values(), self._log) if file.waiting}
        for path, file in files.items():
            write_text(path, b"".join([file.header, *(each for each in file.waiting if each != file.header)]).decode())
        return list(files)

    def _release(self) -> None:
        self.sync()
        with self._writing:
            self.closed = True
            for file in (self.journal, *self._tables().values(), self._lock):
                if file:
                    file.close()

    def _tables(self) -> dict[str, Appender]:
        return self.ledger.files if self.ledger else {}

    def _change(self, **changes: Any) -> None:
        with self._changing:
            self.state = dataclasses.replace(self.state, **changes)

    def _write(self, again: bool = False, wait: bool = True) -> None:
        """Write what is due, in the order that a restart relies on. Nobody waits behind a retry."""
        if not self._writing.acquire(blocking=again or (wait and not self._refusals)):
            return

        def attempt(part: str, write: Callable[[], object]) -> bool:
            if part in self._refusals and not again:
                return False
            try:
                write()
            except OSError as error:
                self._refusals = {**self._refusals, part: explain_os_error(error, self.folder / part)}
                return False
            if part in self._refusals:
                self._refusals = {other: why for other, why in self._refusals.items() if other != part}
            return True

        try:
            if not self.closed:
                self._write_parts(attempt)
            # The alarm for silence goes on after a source has ended.
            attempt(str(_LOG_FILE), self._write_log)
        finally:
            self._writing.release()

    def _write_parts(self, attempt: Callable[[str, Callable[[], object]], bool]) -> None:
        files = self._tables()
        attempt(self._own.name, self.journal.flush)
        for file in files.values():
            if file.cut is not None:
                attempt(file.path.name, file.open)
        uncut = {name: file.cut for name, file in files.items() if file.cut is not None}
        if files and (sizes := self._sizes_at_end | uncut) != self.state.sizes:
            self._change(sizes=sizes)
        # A restart would cut off rows that were added under the sizes of the state before.
        if attempt(str(STATE_FILE), self._write_state):
            for file in files.values():
                if file.cut is None and (file.waiting or not file.begun):
                    attempt(file.path.name, file.flush)
        lagging = any(file.path.name in self._refusals for file in files.values())
        if lagging and self.state.unsaved_from is None:
            self._change(unsaved_from=self._reached)
            attempt(str(STATE_FILE), self._write_state)
        elif self._reached and self.state.unsaved_from is not None and not self._refusals:
            self._change(unsaved_from=None)
        attempt(SUMMARY_FILE, self._write_summary)

    def _write_state(self) -> None:
        # A source that never gives a sample leaves no state, so its options can still be changed.
        if (state := self.state) != self._stored and self.ledger:
            write_text(self.folder / STATE_FILE, json.dumps(dataclasses.asdict(state), indent=2))
            self._stored = state

    def _write_log(self) -> None:
        if self._log.waiting:
            self._log.flush()
            self._log.close()

    def _write_summary(self) -> None:
        if text := self._summary:
            write_text(self.folder / SUMMARY_FILE, text)
            self._summary = "" if self._summary is text else self._summary


def _csv_line(cells: Iterable[object]) -> bytes:
    csv.writer(line := io.StringIO(), lineterminator="\n").writerow(cells)
    return line.getvalue().encode(errors="replace")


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
