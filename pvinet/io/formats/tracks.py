"""What EDF and WFDB share: every signal has its own name, unit and even rate."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from pvinet.errors import PvinetError
from pvinet.io.formats.checks import check_possible
from pvinet.io.formats.opened import LazyChannels, Opened, describe_rate
from pvinet.io.limits import MAX_SPAN_DAYS
from pvinet.io.table.cells import shown
from pvinet.io.table.clock import other_rate_notes
from pvinet.io.table.columns import Column, Signal
from pvinet.io.table.layout import choose_waveforms, describe_waveforms
from pvinet.io.table.sampler import POSSIBLE, check_rate
from pvinet.io.table.stamps import DAY_S
from pvinet.options import MIN_RATE_HZ, ReadOptions
from pvinet.recording import Channel, Chunk, Tally, as_chunks
from pvinet.resampling import Resampler

_SECONDS_AT_ONCE = 1_500


@dataclass(frozen=True)
class Track:
    """A signal in a file. `fetch` gives its samples between two blocks: data records in EDF, frames in WFDB."""

    column: Column
    rate_hz: float
    fetch: Callable[[int, int], np.ndarray]


@contextmanager
def library_errors(kind: str) -> Iterator[None]:
    """These libraries fail on a damaged file with whatever error it happens to cause."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except PvinetError:
            raise
        except FileNotFoundError as error:
            raise PvinetError(
                f"The {kind} record lacks its file {shown(Path(str(error.filename)).name)}. Copy that too."
            ) from None
        except Exception as error:
            raise PvinetError(
                f"The {kind} file is damaged: {shown(str(error), 100)}. Export or copy it again."
            ) from None


def open_tracks(
    kind: str,
    tracks: Sequence[Track],
    blocks: int,
    block_s: float,
    start_time: datetime | None,
    notes: list[str],
    options: ReadOptions,
    waveforms: bool,
) -> Opened:
    if not tracks or not 0 < blocks * block_s <= MAX_SPAN_DAYS * DAY_S:
        raise PvinetError(
            f"The {kind} file is empty, or longer than the limit of {MAX_SPAN_DAYS} days. Check its export."
        )
    chosen: Sequence[Signal] = choose_waveforms([track.column for track in tracks], options) if waveforms else ()
    rates_hz = [options.rate_hz or tracks[signal.column.index].rate_hz for signal in chosen]
    for rate_hz in rates_hz:
        check_rate(rate_hz, MIN_RATE_HZ)
    if options.rate_hz:
        own_hz = dict.fromkeys(tracks[signal.column.index].rate_hz for signal in chosen)
        notes = [*notes, *(note for each in own_hz for note in other_rate_notes(options.rate_hz, each))]
    others = [track for track in tracks if track.column not in [signal.column for signal in chosen]]

    def chunks(tally: Tally) -> Iterator[Chunk]:
        tally.notes = list(notes)
        step = max(1, math.ceil(_SECONDS_AT_ONCE / block_s * min(1, 200 / max(rates_hz))))
        pairing = _Pairing(rates_hz)
        for first in range(0, blocks, step):
            end = min(first + step, blocks)
            pair = [tracks[signal.column.index].fetch(first, end) * signal.factor for signal in chosen]
            tally.progress = end / blocks
            yield from pairing.push(pair, end == blocks)
        tally.notes += [f"Values that no airway can have, left as missing: {pairing.impossible:,}."] * bool(
            pairing.impossible
        )

    channels = LazyChannels(
        [Signal(track.column, track.column.unit) for track in others],
        lambda _: [Channel(track.fetch(0, blocks), track.rate_hz, track.column.unit) for track in others],
    )
    details = (
        {**describe_waveforms(chosen), "Rate": " and ".join(dict.fromkeys(map(describe_rate, rates_hz)))}
        if chosen
        else {}
    )
    return Opened(kind, chunks, channels, start_time, details)


class _Pairing:
    """Resamples pressure and flow, each from its own rate, and gives them out side by side."""

    def __init__(self, rates_hz: Sequence[float]) -> None:
        self.impossible = 0
        self._samples = 0
        self._resamplers = [Resampler(rate_hz) for rate_hz in rates_hz]
        self._waiting = [np.empty(0), np.empty(0)]
        self._start = 0

    def push(self, pair: Sequence[np.ndarray], final: bool) -> list[Chunk]:
        for index, (values, resampler) in enumerate(zip(pair, self._resamplers, strict=True)):
            impossible = np.abs(values) > POSSIBLE[index]
            self.impossible += int(impossible.sum())
            pieces = [resampler.push(np.where(impossible, np.nan, values)[None])] + (
                [resampler.finish()] if final else []
            )
            self._waiting[index] = np.concatenate([self._waiting[index], *(samples.ravel() for _, samples in pieces)])
        self._samples += max(map(len, pair))
        check_possible(self.impossible, self._samples)
        ready = min(map(len, self._waiting))
        chunks = as_chunks(self._start, np.array([values[:ready] for values in self._waiting]))
        self._start += ready
        self._waiting = [values[ready:] for values in self._waiting]
        return chunks
