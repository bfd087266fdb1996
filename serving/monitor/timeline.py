"""Where a take belongs on a bed's time axis, after a restart of the monitor or of the logger."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from pvinet.io.limits import MAX_SPAN_DAYS
from pvinet.io.table.grid import CLOCK_SET_GAP_S
from pvinet.recording import Chunk
from rulebased.labels import RATE_HZ
from serving.monitor.sources import Source

# A second of breathing is never the same twice.
_OPENING_SAMPLES = RATE_HZ
# A logger may send its buffer again. Stamps from further back mean that its clock was set, and its samples are new.
_LONGEST_OVERLAP = 60 * RATE_HZ


@dataclass(frozen=True)
class Take:
    """How a run of samples opens, and the bed's sample that its first one is."""

    fingerprint: str
    origin_s: float | None
    # A flat line with no date could open any take, so it does not identify one.
    distinctive: bool
    offset: int = 0


def opening(chunks: Iterator[Chunk], source: Source) -> tuple[Take | None, Iterator[Chunk]]:
    """Look at the first samples, and give all of them back. None if there are none."""
    head: list[Chunk] = []
    for chunk in chunks:
        head.append(chunk)
        if sum(len(chunk.flow) for chunk in head) >= _OPENING_SAMPLES:
            break
    if not head:
        return None, chunks
    signals = np.concatenate([[c.pressure[:_OPENING_SAMPLES], c.flow[:_OPENING_SAMPLES]] for c in head], axis=1)
    signals = np.nan_to_num(signals[:, :_OPENING_SAMPLES])
    digest = hashlib.sha256(signals.tobytes() + str(source.start_time).encode()).hexdigest()[:16]
    # Stamps that count from zero say nothing of the date.
    origin_s = source.start_time.timestamp() if source.start_time else source.origin_s
    distinctive = source.start_time is not None or bool(np.ptp(signals, axis=1).any())
    return Take(digest, origin_s, distinctive), chain(head, chunks)


def offset_of(take: Take, before: Take, received: int, silent_s: float) -> int:
    """The place of a take on a bed that has `received` samples, the last of them `silent_s` ago."""
    if take.fingerprint == before.fingerprint and take.distinctive:
        return before.offset
    if take.origin_s is not None and before.origin_s is not None and take.origin_s > before.origin_s:
        stamped = before.offset + round((take.origin_s - before.origin_s) * RATE_HZ)
        if -_LONGEST_OVERLAP < stamped - received < MAX_SPAN_DAYS * 86_400 * RATE_HZ:
            return stamped
    return received + round(min(max(silent_s, CLOCK_SET_GAP_S), MAX_SPAN_DAYS * 86_400) * RATE_HZ)
