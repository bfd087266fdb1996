"""What the reader of every format gives back."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

import numpy as np

from pvinet.io.formats.checks import check_possible
from pvinet.io.table.columns import Signal
from pvinet.io.table.layout import Layout
from pvinet.io.table.runs import Run
from pvinet.io.table.sampler import Sampler
from pvinet.recording import CHUNK_SAMPLES, Channel, Chunk, Tally, join
from rulebased.labels import RATE_HZ

# One pass over a table: for pressure and flow or, given True, for the other channels. It keeps the tally up to date.
TablePass = Callable[[Tally, bool], Iterator[tuple[Sampler, list[Run]]]]


@dataclass(frozen=True)
class Opened:
    """A file whose format and columns have been understood, but whose samples are still to be read."""

    format: str
    chunks: Callable[[Tally], Iterator[Chunk]]
    channels: "LazyChannels"
    start_time: datetime | None = None
    details: Mapping[str, str] = field(default_factory=dict)


class LazyChannels(Mapping[str, Channel]):
    """Channels whose names and `units` are known at once, and whose values are read when first asked for."""

    def __init__(self, signals: Sequence[Signal], load: Callable[[Tally], list[Channel]]) -> None:
        self.tally = Tally()
        self.units: dict[str, str] = {}
        labels = [signal.column.label for signal in signals]
        for signal, label in zip(signals, labels, strict=True):
            name = label if labels.count(label) == 1 else signal.column.name
            while name in self.units:
                name += f" ({signal.column.index + 1})"
            self.units[name] = signal.unit
        self._load = load

    @cached_property
    def _channels(self) -> dict[str, Channel]:
        return dict(zip(self.units, self._load(self.tally), strict=True))

    def __getitem__(self, name: str) -> Channel:
        if name not in self.units:
            raise KeyError(name)
        return self._channels[name]

    def __contains__(self, name: object) -> bool:
        return name in self.units

    def __iter__(self) -> Iterator[str]:
        return iter(self.units)

    def __len__(self) -> int:
        return len(self.units)

    def __repr__(self) -> str:
        return f"<channels {list(self.units)}>"


def opened_table(layout: Layout, first: Sampler, read: TablePass, details: Mapping[str, str]) -> Opened:
    """Offer a table, given the sampler that has seen enough of its first rows to know the rate and the start."""

    def chunks(tally: Tally) -> Iterator[Chunk]:
        return _gathered(chunk for sampler, runs in read(tally, False) for chunk in _resampled(sampler, runs))

    def channels(tally: Tally) -> list[Channel]:
        runs = [run for _, some in read(tally, True) for run in some if run.samples.size]
        rate_hz = max((run.rate_hz for run in runs), default=first.grid.rate_hz)
        return [
            Channel(join([_at_rate(run, row, rate_hz) for run in runs]), rate_hz, signal.unit)
            for row, signal in enumerate(layout.channels)
        ]

    described = {**layout.details(), **details, "Rate": describe_rate(first.grid.rate_hz)} if layout.signals else {}
    return Opened(layout.format, chunks, LazyChannels(layout.channels, channels), first.start_time, described)


def _at_rate(run: Run, row: int, rate_hz: float) -> tuple[int, np.ndarray]:
    """The start and values of a signal. A slower block is interpolated to the rate of the fastest."""
    if run.rate_hz == rate_hz:
        return run.start, run.samples[row]
    own = np.arange(run.start, run.start + run.samples.shape[1] + 1) * (rate_hz / run.rate_hz)
    wanted = np.arange(math.ceil(own[0]), math.ceil(own[-1]))
    return math.ceil(own[0]), np.interp(wanted, own[:-1], run.samples[row])


def _resampled(sampler: Sampler, runs: list[Run]) -> list[Chunk]:
    check_possible(sampler.misscaled, sampler.rows)
    return sampler.resample(runs)


def _gathered(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    """Join small chunks that follow each other without a gap."""
    waiting: list[Chunk] = []
    end = 0
    for chunk in chunks:
        if waiting and (chunk.start != end or end - waiting[0].start >= CHUNK_SAMPLES):
            yield _joined(waiting)
            waiting = []
        waiting.append(chunk)
        end = chunk.start + len(chunk.flow)
    if waiting:
        yield _joined(waiting)


def _joined(chunks: list[Chunk]) -> Chunk:
    return Chunk(
        chunks[0].start, np.concatenate([c.pressure for c in chunks]), np.concatenate([c.flow for c in chunks])
    )


def describe_rate(rate_hz: float) -> str:
    """The file's rate, and what becomes of it."""
    change = "" if rate_hz == RATE_HZ else f", {'filtered' if rate_hz > RATE_HZ else 'interpolated'} to {RATE_HZ} Hz"
    return f"{rate_hz:g} Hz{change}"
