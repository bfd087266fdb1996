"""The recordings of a set, each read and scored when it is first opened."""

import hashlib
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import pandas as pd

from pvinet.annotated_set import Entry
from pvinet.errors import PvinetError
from pvinet.io import open_recording
from pvinet.io.finding import stem
from serving.annotate import queues
from serving.annotate.classes import cycle_classes
from serving.annotate.collection import Collection, is_blind
from serving.annotate.gathering import Wishes
from serving.annotate.names import last_name, remember_name
from serving.annotate.proposals import propose
from serving.annotate.sheet import Sheet
from serving.annotate.tape import Tape

# Each holds a temporary file and its proposals.
_MOST_OPEN = 4


class Proposer(Protocol):
    """What a detector has found, a stretch at a time."""

    def near(self, from_s: float, to_s: float) -> pd.DataFrame: ...

    def hints(self, from_s: float, to_s: float) -> list[dict[str, Any]]: ...


@dataclass(frozen=True, eq=False)
class Opened:
    """One recording, ready to be labelled. Without proposals it is blind. With `sample`, only the sample is shown."""

    entry: Entry
    tape: Tape
    sheet: Sheet
    queues: dict[str, list[queues.Item]]
    proposals: Proposer | None
    sample: bool = False


def _read(collection: Collection, entry: Entry, wishes: Wishes) -> Opened:
    """If it is blind, no detector is run, so there is nothing to give away."""
    tape = Tape(open_recording(entry.recording, wishes.reading))
    sheet = Sheet(collection, entry, wishes.classes, tape.duration_s)
    random = queues.random_sample(tape.readable_s, tape.duration_s, entry.population)
    if not (wishes.blind or is_blind(entry)):
        options = replace(wishes.scoring, population=entry.population, weight_kg=entry.weight_kg)
        proposals = propose(tape.recording(), options, cycle_classes(sheet.classes))
        return Opened(
            entry, tape, sheet, {"teaching": queues.teaching(proposals.opinions), "random": random}, proposals
        )
    if "breath" not in sheet.classes:
        raise PvinetError(
            f"{entry.annotations} marks no breaths, so a detector must show them. Leave out --blind, or label "
            f"afresh with: pvinet annotate {entry.recording} --blind --out NEW_FOLDER"
        )
    return Opened(entry, tape, sheet, {"random": random}, None)


class Desk:
    """Recordings go by a key made of their path, so that a tab left over from another set cannot write into this."""

    def __init__(self, collection: Collection, entries: Sequence[Entry], wishes: Wishes) -> None:
        self.collection, self.wishes = collection, wishes
        self.entries = {self._key(entry): entry for entry in entries}
        self._opened: dict[str, Opened] = {}
        self._lock = threading.Lock()
        self.labelled_by = ""
        self.go_on_as(wishes.labelled_by or last_name(collection))

    def describe(self) -> dict[str, Any]:
        """What the page needs to begin, and the command that would start its server again."""
        return {
            "command": f'pvinet annotate "{self.collection.manifest.parent}"',
            "detector": self.wishes.scoring.detector,
            "recordings": [
                {"key": key, "name": stem(entry.recording), "patient": entry.patient}
                for key, entry in self.entries.items()
            ],
        }

    def go_on_as(self, name: str) -> None:
        """Offer this name to pages that open later, also after a restart."""
        if name != self.labelled_by:
            self.labelled_by = name
            remember_name(self.collection, name)

    def open(self, key: str) -> Opened | None:
        """None for a key of another set. Those that are open do not wait while another is being read."""
        if key not in self.entries:
            return None
        if opened := self._opened.get(key):
            return opened
        with self._lock:
            opened = self._opened.get(key) or _read(self.collection, self.entries[key], self.wishes)
            self._opened = dict([*self._opened.items(), (key, opened)][-_MOST_OPEN:])
            return opened

    def _key(self, entry: Entry) -> str:
        paths = (self.collection.manifest.resolve(), entry.recording.resolve())
        return hashlib.sha256(b"\0".join(map(bytes, paths))).hexdigest()[:12]
