"""All beds, which share only a model and the processor, and the watchdog that goes round them."""

import re
import tempfile
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from pvinet.errors import PvinetError, explain_os_error
from pvinet.io.writing.files import move
from pvinet.options import ReadOptions
from pvinet.pipeline.scorer import Scorer
from serving.monitor.archive import STATE_FILE, read_state
from serving.monitor.bed import Bed
from serving.monitor.limits import MAX_BEDS, TICK_S
from serving.monitor.news import News
from serving.monitor.pushing import Inlet
from serving.monitor.sources import Source

# A name is also a folder and part of an address.
BED_NAME = re.compile(r"\w[\w-]{0,63}")

_RETRY_EVERY_S = 1
_ROUNDS_PER_SYNC = 5
_ROUNDS_PER_SUMMARY = 60
# How long a source may take to give the samples that it held back.
_LAST_SAMPLES_S = 3


class Ward:
    """With one source and no pushing, that bed's folder is `out` itself; otherwise each has its own in it.

    `own` has the options of the beds of a ward file. Those always have their own folders, so that a ward can grow.
    """

    def __init__(
        self,
        sources: dict[str, Source],
        scorer: Scorer,
        reading: ReadOptions,
        out: Path | None,
        pushing: bool,
        own: Mapping[str, tuple[Scorer, ReadOptions]] | None = None,
    ) -> None:
        self.scorer, self.pushing = scorer, pushing
        self.news, self.stop = News(), threading.Event()
        # Replaced rather than changed, so that readers need no lock.
        self.beds: dict[str, Bed] = {}
        self._reading, self._out, self._own = reading, out, own or {}
        self._alone = len(sources) == 1 and not (pushing or own)
        self._expected = [name for name, source in sources.items() if source.kind == "push"]
        self._inlets: dict[str, Inlet] = {}
        self._lock = threading.Lock()
        self._threads: dict[Bed, threading.Thread] = {}
        try:
            for name, source in sources.items():
                if name not in self._expected:
                    self._admit(name, source)
            for name in self._expected:
                self.inlet(name)
        except (PvinetError, OSError):
            self.close()
            raise

    def open(self) -> None:
        """Start every bed, and take up the pushed ones of an earlier run, whose silence must not go unnoticed."""
        drawn = (bed for bed in self.beds.values() if bed.name not in self._inlets)
        self._threads = {bed: threading.Thread(target=bed.run, args=(self.stop,), name=bed.name) for bed in drawn}
        for thread in (
            *self._threads.values(),
            threading.Thread(target=self._watch),
            threading.Thread(target=self._save),
        ):
            thread.daemon = True
            thread.start()
        for path in sorted(self._out.glob(f"*/{STATE_FILE.as_posix()}")) if self._out and self.pushing else ():
            folder = path.parents[1]
            state = read_state(folder) if BED_NAME.fullmatch(folder.name) and folder.name not in self.beds else None
            if state and state.pushed:
                self.inlet(folder.name)

    def inlet(self, name: str) -> Inlet:
        """The way into a pushed bed, which is opened if it is new."""
        if name in self._inlets:
            return self._inlets[name]
        with self._lock:
            if name not in self._inlets:
                if self.stop.is_set():
                    raise PvinetError("This monitor is stopping. Send the samples again when it is back.")
                if not (self.pushing or name in self._expected):
                    others = f" but for {', '.join(self._expected)}" if self._expected else ""
                    raise PvinetError(f"This monitor takes no pushed samples{others}. Start it with --push.")
                bed = self._admit(name, Source(name))
                try:
                    bed.recover()
                except (PvinetError, OSError) as error:
                    bed.error = explain_os_error(error) if isinstance(error, OSError) else str(error)
                    bed.finish()
                self._inlets[name] = Inlet(bed)
            return self._inlets[name]

    def discharge(self, name: str) -> Path | None:
        """Close a pushed bed. Its folder is renamed, and returned, so that the next patient starts afresh."""
        with self._lock:
            if name not in self._inlets:
                raise PvinetError(f"Bed '{name}' has a source of its own. Stop the monitor to end it.")
            bed, folder = self._inlets[name].bed, None
            bed.finish()
            if bed.archive:
                # Until the folder is out of the way the bed stays closed, or the next patient would be added to it.
                bed.source.trouble = (
                    "This bed is being closed, but its folder is in use. Close its files, and try again."
                )
                bed.archive.close()
                if bed.unsaved:
                    raise PvinetError(f"{bed.unsaved} Then close the bed again.")
                folder = bed.archive.folder.with_name(f"{name}.{datetime.now():%Y-%m-%dT%H%M%S.%f}")
                move(bed.archive.folder, folder, named=bed.archive.folder)
            del self._inlets[name]
            self.beds = {other: kept for other, kept in self.beds.items() if other != name}
            return folder

    def close(self) -> None:
        """End every bed. While one has `unsaved` rows, call this again, or else `rescue`."""
        self.stop.set()
        deadline = time.monotonic() + _LAST_SAMPLES_S
        for bed, thread in self._threads.items():
            if bed.source.holds_back:
                thread.join(max(0, deadline - time.monotonic()))
        with self._lock:
            for bed in self.beds.values():
                bed.finish()
                if bed.archive:
                    bed.archive.close()

    def rescue(self) -> Path | None:
        """Write the rows that their own folders still refuse to a temporary one, if that can be done."""
        with suppress(OSError):
            folder = Path(tempfile.mkdtemp(prefix="pvinet-unsaved-"))
            if [path for bed in self.beds.values() if bed.archive for path in bed.archive.rescue(folder / bed.name)]:
                return folder
            folder.rmdir()
        return None

    def _admit(self, name: str, source: Source) -> Bed:
        if not BED_NAME.fullmatch(name):
            raise PvinetError("A bed's name has up to 64 letters, digits, - and _.")
        if name.casefold() in map(str.casefold, self.beds):
            raise PvinetError(f"There is a bed '{name}' already. Choose another name.")
        if len(self.beds) >= MAX_BEDS:
            raise PvinetError(f"A monitor takes {MAX_BEDS} beds at most. Close one, or start another monitor.")
        folder = self._out if self._alone or self._out is None else self._out / name
        bed = Bed(name, source, *self._own.get(name, (self.scorer, self._reading)), folder, self.news)
        self.beds = {**self.beds, name: bed}
        return bed

    def _watch(self) -> None:
        while not self.stop.wait(TICK_S):
            for bed in self.beds.values():
                bed.watch()

    def _save(self) -> None:
        rounds = 0
        while not self.stop.wait(_RETRY_EVERY_S):
            rounds += 1
            for bed in self.beds.values():
                if bed.archive:
                    bed.archive.retry()
                if bed.archive and not bed.ended and rounds % _ROUNDS_PER_SYNC == 0:
                    bed.archive.sync()
                    if rounds % _ROUNDS_PER_SUMMARY == 0:
                        bed.save_summary()
