"""The set that is being labelled: its manifest, and the recordings that wait for their first label.

A manifest's row without `reviewed` spans would say that its whole recording has been labelled. So a recording waits in
a hidden file of the same form, and is in the manifest only while it has labels.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import count
from pathlib import Path

import pandas as pd

from pvinet.annotated_set import (
    ANNOTATION_COLUMNS,
    MANIFEST_FILE,
    REVIEWED,
    SAMPLED,
    Entry,
    read_manifest,
    write_annotations,
    write_manifest,
)
from pvinet.errors import PvinetError
from pvinet.io.writing.locks import try_lock
from pvinet.labelling.adding import entry_of

BLIND_COLUMN = "blind"

_LONGEST_WAIT_S = 30


def manifest_at(path: Path) -> Path | None:
    """The manifest that a path means, or None if it is no annotated set."""
    if path.is_dir():
        path /= MANIFEST_FILE
    if _waiting_file(path).is_file() or (path.name == MANIFEST_FILE and path.is_file()):
        return path
    if not path.is_file():
        return None
    with path.open("rb") as file:
        header = file.read(1000).replace(b"\0", b"").lower().partition(b"\n")[0]
    return path if b"recording" in header and b"annotations" in header else None


def is_blind(entry: Entry) -> bool:
    return entry.extra.get(BLIND_COLUMN) == "yes"


class Collection:
    """Nothing is kept in memory, because another process may be working on the same set."""

    def __init__(self, manifest: Path) -> None:
        self.manifest, self._waiting = manifest, _waiting_file(manifest)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other threads and processes from changing the set. Hold this around every call that writes."""
        deadline = time.monotonic() + _LONGEST_WAIT_S
        while (lock := try_lock(self.manifest.with_name(".annotate.lock"))) is None:
            if time.monotonic() > deadline:
                raise PvinetError(f"Another pvinet is stuck while saving to {self.manifest.parent}. Stop it.")
            time.sleep(0.02)
        with lock:
            yield

    def entries(self) -> list[Entry]:
        """The manifest's entries, then those that wait."""
        listed = _read(self.manifest)
        return listed + [entry for entry in _read(self._waiting) if not entry_of(listed, entry.recording)]

    def find(self, recording: Path) -> tuple[Entry, bool]:
        """A recording's entry, and whether it is in the manifest."""
        for path in (self.manifest, self._waiting):
            if entry := entry_of(_read(path), recording):
                return entry, path == self.manifest
        raise PvinetError(f"{recording} has been taken out of {self.manifest}. Start pvinet annotate again.")

    def stamps(self, entry: Entry) -> list[tuple[int, int, int]]:
        """Changes whenever anybody has changed the entry or its labels."""
        found = (path.stat() for path in (self.manifest, self._waiting, entry.annotations) if path.exists())
        return [(status.st_ino, status.st_mtime_ns, status.st_size) for status in found]

    def new_file(self, stem: str) -> Path:
        """An empty annotation file under a name that was free."""
        names = (self.manifest.with_name(f"{stem}{f'_{n}' * (n > 1)}.annotations.csv") for n in count(1))
        path = next(name for name in names if not name.exists())
        write_annotations(path, pd.DataFrame(columns=list(ANNOTATION_COLUMNS)))
        return path

    def add(self, entries: Sequence[Entry]) -> None:
        """Let new recordings wait for their first label."""
        if entries:
            write_manifest(self._waiting, [*_read(self._waiting), *entries])

    def put(self, entry: Entry, listed: bool) -> None:
        """Store an entry in the manifest or among those that wait. At no moment is it in neither."""
        into, out_of = (self.manifest, self._waiting) if listed else (self._waiting, self.manifest)
        entries, others = _read(into), _read(out_of)
        old = entry_of(entries, entry.recording)
        if old is None or _content(old) != _content(entry):
            write_manifest(into, [entry if e is old else e for e in entries] if old else [*entries, entry])
        if moved := entry_of(others, entry.recording):
            _write(out_of, [e for e in others if e is not moved])

    def recover(self) -> None:
        """List the recordings whose first label was saved just before a crash."""
        listed = _read(self.manifest)
        for entry in _read(self._waiting):
            table = entry.read_annotations()
            reviewers = table.loc[table["label"].isin([REVIEWED, SAMPLED])].get("labelled_by", ())
            if len(reviewers) and not entry_of(listed, entry.recording):
                self.put(replace(entry, labelled_by="; ".join(dict.fromkeys(reviewers))), listed=True)


def _waiting_file(manifest: Path) -> Path:
    return manifest.parent / f".unlabelled.{manifest.name}"


def _content(entry: Entry) -> Entry:
    return replace(entry, recording=entry.recording.resolve(), new_labels=())


def _read(path: Path) -> list[Entry]:
    # A recording that has gone missing must not keep the others from being saved.
    return read_manifest(path, need_recordings=False) if path.exists() else []


def _write(path: Path, entries: Sequence[Entry]) -> None:
    if entries:
        write_manifest(path, entries)
    else:
        path.unlink()
