"""From annotated sets to stores of frames. Only a few minutes of a recording are in memory at a time."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from pvinet import tables
from pvinet.annotated_set import REVIEWED, SCOPE_LABELS, Entry, check_within
from pvinet.errors import PvinetError
from pvinet.evaluation.matching import merge, owning_cycles
from pvinet.evaluation.sets import score_entry
from pvinet.evaluation.truth import Truth
from pvinet.io import open_recording
from pvinet.io.annotations import Spans, result_to_table, table_to_spans
from pvinet.options import ReadOptions, ScoreOptions
from pvinet.pipeline.cnn import heads
from pvinet.pipeline.gaps import Gapless
from pvinet.recording import Recording
from rulebased.labels import RATE_HZ
from training import targets
from training.store import Store, cached_store

# Kept before and after labelled time, in the network's steps: most of what it remembers, and what it looks ahead.
_CONTEXT_STEPS = (-800, 100)
_PIECE_SAMPLES = 600 * RATE_HZ


@dataclass(frozen=True)
class Encoder:
    """How annotated recordings become frames.

    Attributes:
        cycle_heads: The network's heads that label a cycle.
        detector: Finds the cycles of a recording whose breaths are not labelled.
        borrowed: Classes that are taken from the detector as weak labels.
    """

    cycle_heads: tuple[str, ...]
    reading: ReadOptions = field(default_factory=ReadOptions)
    detector: ScoreOptions = field(default_factory=ScoreOptions)
    borrowed: tuple[str, ...] = ()

    def store(self, entries: Sequence[Entry], cache: Path) -> Store:
        """The labelled time of these recordings, with some context."""
        code = [Path(file).read_bytes() for file in (__file__, targets.__file__)]
        content = [(entry, entry.annotations.read_bytes(), _stamps(entry.recording)) for entry in entries]
        store = cached_store(
            cache,
            repr((self, content, code)),
            targets.frame_type(len(self.cycle_heads)),
            lambda: (frames for entry in entries for frames in self._frames(entry)),
        )
        if not len(store.stretches):
            raise PvinetError(
                f"{entries[0].annotations} labels no time that has a signal. Check that its times are seconds from "
                "the recording's start."
            )
        return store

    def _frames(self, entry: Entry) -> Iterator[np.ndarray]:
        recording, table = open_recording(entry.recording, self.reading), entry.read_annotations()
        check_within(table, recording.duration_s, entry.annotations)
        windows = _windows(table, entry, round(recording.duration_s * RATE_HZ))
        spans, labelled = self._spans(entry, table), {*entry.labels, *self.borrowed}
        for start, pressure, flow in _excerpts(recording, windows):
            local = {
                label: rows[(rows[:, 1] >= start) & (rows[:, 0] < start + len(flow))] - start
                for label, rows in spans.items()
            }
            # The evidence for a label on a cycle may lie in the part that is cut off.
            local["breath"] = local["breath"][(local["breath"][:, 0] >= 0) & (local["breath"][:, 1] <= len(flow) + 1)]
            for label in local.keys() & self.cycle_heads:
                local[label] = local[label][np.isin(local[label][:, 0], local["breath"][:, 0])]
            if len(flow) >= heads.STEPS_PER_FRAME * heads.SAMPLES_PER_STEP[entry.population]:
                yield targets.encode(pressure, flow, entry.population, local, labelled, self.cycle_heads)

    def _spans(self, entry: Entry, table: pd.DataFrame) -> Spans:
        """The labels in samples. A label on a cycle spans the cycle that holds most of it, as in evaluation."""
        spans, wanted = table_to_spans(table), set(self.borrowed) - set(entry.labels)
        if spans.keys() & set(SCOPE_LABELS):
            spans[REVIEWED] = np.rint(Truth(table, ()).scope.reviewed.clip(0) * RATE_HZ).astype(np.int64)
        if "breath" not in entry.labels and {*entry.labels, *spans} & set(self.cycle_heads):
            wanted.add("breath")
        if wanted:
            found = table_to_spans(result_to_table(score_entry(entry, self.detector, self.reading)))
            spans |= {label: found[label] for label in wanted & found.keys()}
        cycles = spans.setdefault("breath", np.empty((0, 2), np.int64))
        for label in spans.keys() & self.cycle_heads:
            owner = owning_cycles(spans[label] / RATE_HZ, cycles / RATE_HZ)
            spans[label] = cycles[owner[owner >= 0]]
        return spans


def with_own_classes(cycle_heads: Sequence[str], entries: Sequence[Entry]) -> tuple[str, ...]:
    """These heads, then the classes of the user's own that are not among them."""
    labels = tuple(dict.fromkeys([*cycle_heads, *(label for entry in entries for label in entry.new_labels)]))
    taken = {"time", "detected", *tables.empty_breaths(()), *(f"p_{label}" for label in labels)}
    for label in labels:
        if label in taken:
            raise PvinetError(f"The class '{label}' would clash with a column of breaths.csv. Give it another name.")
    return labels


def count_labels(entries: Sequence[Entry]) -> dict[str, Counter[str]]:
    """Per patient, the number of rows of each class. This also checks every annotation file."""
    counts: dict[str, Counter[str]] = {}
    for entry in entries:
        labels = entry.read_annotations()["label"]
        counts.setdefault(entry.patient, Counter()).update(labels[~labels.isin(SCOPE_LABELS)])
    return counts


def with_labels(entries: Sequence[Entry]) -> list[Entry]:
    """Leave out the recordings that nobody has begun to label. Their empty files do not mean that nothing happened."""
    kept = []
    for entry in entries:
        labels = entry.read_annotations()["label"]
        if not labels.isin(SCOPE_LABELS).all() or (len(labels) and entry.labels):
            kept.append(entry)
    if not kept:
        raise PvinetError("The set has no labels yet. Label some breaths with `pvinet annotate` or `pvinet labels`.")
    return kept


def of_patients(entries: Sequence[Entry], patients: Collection[str]) -> list[Entry]:
    return [entry for entry in entries if entry.patient in patients]


def _stamps(recording: Path) -> list[tuple[int, int]]:
    files = sorted(recording.rglob("*")) if recording.is_dir() else [recording]
    return [(status.st_size, status.st_mtime_ns) for status in map(Path.stat, files)]


def _windows(table: pd.DataFrame, entry: Entry, length: int) -> np.ndarray:
    """Rows of (start, end) samples around the labelled time, in order, none longer than a piece."""
    labelled_s = Truth(table, ()).scope.reviewed if entry.labels else table[["start_s", "end_s"]].to_numpy(float)
    context = heads.SAMPLES_PER_STEP[entry.population] * np.array(_CONTEXT_STEPS)
    merged = merge(np.rint(labelled_s * RATE_HZ + context).clip(0, length)).astype(np.int64)
    pieces = [(at, min(at + _PIECE_SAMPLES, end)) for start, end in merged for at in range(start, end, _PIECE_SAMPLES)]
    return np.array(pieces, np.int64).reshape(-1, 2)


def _excerpts(recording: Recording, windows: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Start, pressure and flow of each window that has any samples, in one pass."""
    current, signals = -1, np.empty((2, 0))
    for chunk in recording.chunks():
        chunk_end = chunk.start + len(chunk.flow)
        for index in np.flatnonzero((windows[:, 1] > chunk.start) & (windows[:, 0] < chunk_end)).tolist():
            start, end = windows[index]
            if index != current:
                if current >= 0:
                    yield windows[current, 0], *_as_scored(signals)
                current, signals = index, np.full((2, end - start), np.nan)
            at = np.arange(max(start, chunk.start), min(end, chunk_end))
            signals[:, at - start] = chunk.pressure[at - chunk.start], chunk.flow[at - chunk.start]
    if current >= 0:
        yield windows[current, 0], *_as_scored(signals)


def _as_scored(signals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With single missing samples filled in and impossible ones taken out, as scoring does."""
    gapless = Gapless()
    parts = gapless.push(*signals) + gapless.finish()
    pressure, flow = np.hstack([part.signals or np.full((2, len(part)), np.nan) for part in parts])
    return pressure, flow
