"""All the signal that a report needs, taken in one pass, so that a long recording is never held in memory."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pvinet.errors import PvinetError
from pvinet.recording import Chunk, Recording
from pvinet.tables import Scored
from rulebased.labels import RATE_HZ

Span = tuple[float, float]


class Excerpt(NamedTuple):
    """Signal from sample `start` of the recording on. NaN is missing."""

    start: int
    pressure: np.ndarray
    flow: np.ndarray

    @property
    def time_s(self) -> np.ndarray:
        return (self.start + np.arange(len(self.flow))) / RATE_HZ

    def within(self, start_s: float, end_s: float) -> slice:
        """The samples between two times of the recording."""
        return slice(*(max(round(seconds * RATE_HZ) - self.start, 0) for seconds in (start_s, end_s)))


Excerpts = dict[Span, Excerpt]


def recording_of(result: Scored) -> Recording:
    """The result's signals, or an error that says how to get them."""
    if result.recording is None:
        raise PvinetError("This plot needs the signals. Load them too: pvinet.load(folder, pvinet.read(recording)).")
    return result.recording


def take_excerpts(
    recording: Recording, spans: Sequence[Span], watch: Callable[[Chunk], None] | None = None
) -> Excerpts:
    """The signal of each span, in seconds. Reading stops after the last, unless `watch` wants to see every chunk."""
    spans = list(dict.fromkeys(spans))
    starts, ends = np.rint(np.reshape(spans, (-1, 2)).T * RATE_HZ).astype(np.int64).clip(0)
    taken = [Excerpt(int(start), *np.full((2, end - start), np.nan)) for start, end in zip(starts, ends, strict=True)]
    for chunk in recording.chunks():
        stop = chunk.start + len(chunk.flow)
        for index in np.flatnonzero((starts < stop) & (ends > chunk.start)):
            shared = np.array([max(starts[index], chunk.start), min(ends[index], stop)])
            into, out_of = slice(*shared - starts[index]), slice(*shared - chunk.start)
            taken[index].pressure[into], taken[index].flow[into] = chunk.pressure[out_of], chunk.flow[out_of]
        if watch:
            watch(chunk)
        elif stop >= ends.max(initial=0):
            break
    return dict(zip(spans, taken, strict=True))


def as_recording(whole: Recording, pieces: Sequence[Excerpt]) -> Recording:
    """A recording of these pieces alone, in order and apart, with their times and the whole's clock and log."""

    def chunks(_: object) -> Iterator[Chunk]:
        return (Chunk(*piece) for piece in pieces)

    return Recording(
        chunks, name=whole.name, format=whole.format, start_time=whole.start_time, load_log=lambda: whole.log
    )
