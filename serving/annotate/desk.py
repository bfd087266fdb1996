"""The recordings of a set, each read and scored when it is first opened."""

import hashlib
import threading
from collections.abc import Sequence
from dataclasses import replace

from pvinet.annotated_set import Entry
from pvinet.errors import PvinetError
from pvinet.io import open_recording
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


class Opened:
    """One recording, ready to be labelled. If it is blind, no detector is run, so there is nothing to give away."""

    def __init__(self, collection: Collection, entry: Entry, wishes: Wishes) -> None:
        self.entry, self.blind = entry, wishes.blind or is_blind(entry)
        self.tape = Tape(open_recording(entry.recording, wishes.reading))
        self.sheet = Sheet(collection, entry, wishes.classes, self.tape.duration_s)
        self.queues = {"random": queues.random_sample(self.tape.readable_s, self.tape.duration_s, entry.population)}
        self.proposals = None
        if not self.blind:
            options = replace(wishes.scoring, population=entry.population, weight_kg=entry.weight_kg)
            self.proposals = propose(self.tape.recording(), options, cycle_classes(self.sheet.classes))
            self.queues["teaching"] = queues.teaching(self.proposals.opinions)
        elif "breath" not in self.sheet.classes:
            raise PvinetError(
                f"{entry.annotations} marks no breaths, so a detector must show them. Leave out --blind, or label "
                f"afresh with: pvinet annotate {entry.recording} --blind --out NEW_FOLDER"
            )


class Desk:
    """Recordings go by a key made of their path, so that a tab left over from another set cannot write into this."""

    def __init__(self, collection: Collection, entries: Sequence[Entry], wishes: Wishes) -> None:
        self.collection, self.wishes = collection, wishes
        self.entries = {self._key(entry): entry for entry in entries}
        self._opened: dict[str, Opened] = {}
        self._lock = threading.Lock()
        self.labelled_by = ""
        self.go_on_as(wishes.labelled_by or last_name(collection))

    def go_on_as(self, name: str) -> None:
        """Offer this name to pages that open later, also after a restart."""
        if name != self.labelled_by:
            self.labelled_by = name
            remember_name(self.collection, name)

    def open(self, key: str) -> Opened:
        """Those that are open do not wait while another is being read."""
        if opened := self._opened.get(key):
            return opened
        with self._lock:
            opened = self._opened.get(key) or Opened(self.collection, self.entries[key], self.wishes)
            self._opened = dict([*self._opened.items(), (key, opened)][-_MOST_OPEN:])
            return opened

    def _key(self, entry: Entry) -> str:
        paths = (self.collection.manifest.resolve(), entry.recording.resolve())
        return hashlib.sha256(b"\0".join(map(bytes, paths))).hexdigest()[:12]
