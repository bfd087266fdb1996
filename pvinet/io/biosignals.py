"""EDF and WFDB: formats in which every signal has its own name, unit and even rate."""

import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pvinet.errors import PvinetError
from pvinet.io.cells import shown
from pvinet.io.checks import check_possible
from pvinet.io.columns import Column, Signal, describe_column
from pvinet.io.layout import choose_waveforms, describe_waveforms
from pvinet.io.limits import MAX_IN_MEMORY_BYTES, MAX_SPAN_DAYS
from pvinet.io.opened import LazyChannels, Opened, describe_rate
from pvinet.io.resampling import Resampler, as_chunks
from pvinet.io.sampler import POSSIBLE, check_rate
from pvinet.io.sources import Source
from pvinet.io.stamps import DAY_S
from pvinet.read_options import MIN_RATE_HZ, ReadOptions
from pvinet.recording import Channel, Chunk, Tally

EDF, BDF = b"0       ", b"\xffBIOSEMI"
_SECONDS_AT_ONCE = 1_500


@dataclass(frozen=True)
class _Track:
    """A signal in a file. `fetch` gives its samples between two blocks: data records in EDF, frames in WFDB."""

    column: Column
    rate_hz: float
    fetch: Callable[[int, int], np.ndarray]


def is_edf(start: bytes) -> bool:
    """Whether a file starts with the version, and has the date and time in their places."""
    return start.startswith((EDF, BDF)) and b"\n" not in start[:168] and len(start) >= 256


def open_edf(source: Source, options: ReadOptions, waveforms: bool) -> Opened:
    """Read EDF, continuous EDF+ or BDF."""
    import edfio

    place = source.on_disk() or source.content(MAX_IN_MEMORY_BYTES)
    is_bdf = source.start().startswith(BDF)
    load = partial(edfio.read_bdf if is_bdf else edfio.read_edf, place, header_encoding="latin-1")
    with _library("EDF") as caught:
        edf = load()
        if edf.reserved[3:5] == "+D" and not edf.is_continuous:
            raise PvinetError("The EDF+ file is discontinuous. Split it into continuous files, as EDFbrowser can.")
        record_s, records = edf.data_record_duration, edf.num_data_records
        described = [(s.label, s.physical_dimension, s.sampling_frequency) for s in edf.signals]

    def fetch(index: int, first: int, end: int) -> np.ndarray:
        with _library("EDF"):
            # A file is mapped afresh each time, because the pages of one long mapping would add up in memory.
            signal = (edf if is_bdf or isinstance(place, bytes) else load()).signals[index]
            if signal.digital_min == signal.digital_max or signal.physical_min == signal.physical_max:
                raise PvinetError(f"The EDF signal {shown(signal.label)} has no calibration. Export it again.")
            return np.array(signal.get_data_slice(first * record_s, end * record_s), dtype=np.float64)

    tracks = [
        _Track(describe_column(i, name, unit), rate, partial(fetch, i))
        for i, (name, unit, rate) in enumerate(described)
    ]
    notes = ["The EDF file is shorter or longer than its header says. Its whole records were read."] * bool(caught)
    return _open("EDF", tracks, records, record_s, _edf_start(edf), notes, options, waveforms)


def wfdb_header(path: Path, start: bytes) -> Path | None:
    """The header of the WFDB record that a file is part of, if it is."""
    header = path.with_suffix(".hea")
    if path.suffix in (".hea", ".dat") and header.is_file():
        return header
    if re.match(rb"(?:#.*\n)*[\w-]+ [0-9]+ [0-9].*\n(?:#.*\n)*\S+\.dat [0-9]+", start):
        raise PvinetError("This is a WFDB header. Give it unpacked, named <record>.hea, beside its .dat file.")
    return None


def open_wfdb(header: Path, options: ReadOptions, waveforms: bool) -> Opened:
    """Read a WFDB record from local files."""
    import wfdb

    name = str(header.resolve().with_name(header.stem))
    with _library("WFDB"):
        head = wfdb.rdheader(name)
        # Without a length in the header, the library can only read the record whole.
        first = wfdb.rdrecord(name, sampto=1 if head.sig_len else None, smooth_frames=False)
        frames, frame_s = head.sig_len or first.sig_len, 1 / head.fs
        described = list(zip(first.sig_name, first.units, first.samps_per_frame, strict=True))

    def fetch(index: int, first_frame: int, end: int) -> np.ndarray:
        if not head.sig_len:
            return first.e_p_signal[index][first_frame * described[index][2] : end * described[index][2]]
        with _library("WFDB"):
            return wfdb.rdrecord(name, first_frame, end, channels=[index], smooth_frames=False).e_p_signal[0]

    tracks = [
        _Track(describe_column(i, label or f"signal {i + 1}", unit or ""), head.fs * per_frame, partial(fetch, i))
        for i, (label, unit, per_frame) in enumerate(described)
    ]
    return _open("WFDB", tracks, frames, frame_s, head.base_datetime, [], options, waveforms)


@contextmanager
def _library(kind: str) -> Iterator[list[warnings.WarningMessage]]:
    """These libraries fail on a damaged file with whatever error it happens to cause."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            yield caught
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


def _edf_start(edf: Any) -> datetime | None:
    try:
        with _library("EDF"):
            return datetime.combine(edf.startdate, edf.starttime)
    except PvinetError:  # the date was anonymised
        return None


def _open(
    kind: str,
    tracks: Sequence[_Track],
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
