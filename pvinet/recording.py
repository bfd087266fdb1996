"""Pressure and flow at 100 Hz, read piece by piece so that memory does not grow with length."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pvinet.errors import PvinetError
from pvinet.options import MAX_RATE_HZ, MIN_RATE_HZ, check_range
from pvinet.resampling import Resampler
from rulebased.labels import RATE_HZ

if TYPE_CHECKING:
    from pvinet.ventilator_log import VentilatorLog

# Long enough to spread the cost of a call, short enough for an adult's logits to fit in memory.
CHUNK_SAMPLES = 100_000
# Whole arrays spend memory on gaps, so a few rows with distant stamps could fill it. This is two days at 100 Hz.
MAX_PADDING_SAMPLES = 2 * 86_400 * RATE_HZ


class Chunk(NamedTuple):
    """Consecutive samples at 100 Hz, in mbar and L/min, from sample `start` on. NaN is missing."""

    start: int
    pressure: np.ndarray
    flow: np.ndarray


@dataclass(frozen=True, eq=False)
class Channel:
    """A signal at its own rate and in its own unit, from time 0 of the recording. NaN is missing."""

    values: np.ndarray
    rate_hz: float
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Signals:
    """Every signal of a file, by name, whether or not pressure and flow are among them."""

    channels: Mapping[str, Channel]
    start_time: datetime | None = None
    notes: tuple[str, ...] = ()


@dataclass
class Tally:
    """What one pass over the input has met so far."""

    progress: float = 0.0
    skipped_rows: int = 0
    notes: list[str] = field(default_factory=list)


class Recording:
    """Airway pressure (mbar) and flow (L/min, inspiration positive) at 100 Hz. `pvinet.read` makes one from a file.

    Attributes:
        name: The file's or folder's name without its ending.
        path: Where it was read from, or None.
        format: The format that was recognised.
        start_time: The clock at the first sample; aware if the zone is known, None without a clock.
        channels: Other signals in the file, such as Edi or SpO2, each read when first asked for.
        details: What was understood of columns, units and rate, in words.

    >>> recording = Recording.from_arrays([5.0, 5.0, 18.0, 18.0], [0.0, 0.0, 6.0, 2.0], rate_hz=50)
    >>> recording.duration_s, float(recording.pressure[3])
    (0.08, 11.5)
    """

    def __init__(
        self,
        source: Callable[[Tally], Iterator[Chunk]],
        *,
        name: str,
        format: str,
        path: Path | None = None,
        start_time: datetime | None = None,
        channels: Mapping[str, Channel] | None = None,
        details: Mapping[str, str] | None = None,
        load_log: Callable[[], VentilatorLog | None] | None = None,
    ) -> None:
        self.name = name
        self.format = format
        self.path = path
        self.start_time = start_time
        self.channels: Mapping[str, Channel] = {} if channels is None else channels
        self.details = dict(details or {})
        self._source = source
        self._load_log = load_log
        self._latest = Tally()
        self._complete: Tally | None = None
        self._length: int | None = None

    @classmethod
    def from_arrays(
        cls,
        pressure: ArrayLike,
        flow: ArrayLike,
        rate_hz: float = RATE_HZ,
        *,
        name: str = "arrays",
        start_time: datetime | None = None,
        channels: Mapping[str, Channel] | None = None,
        log: VentilatorLog | None = None,
    ) -> Recording:
        """Wrap evenly sampled pressure (mbar) and flow (L/min, inspiration positive). NaN is missing."""
        check_range("rate", rate_hz, MIN_RATE_HZ, MAX_RATE_HZ, "Hz")
        signals = _as_signals(pressure, flow)
        return cls(
            lambda tally: _resample_arrays(signals, rate_hz, tally),
            name=name,
            format="arrays",
            start_time=start_time,
            channels=channels,
            details={"Rate": f"{rate_hz:g} Hz"},
            load_log=lambda: log,
        )

    def chunks(self) -> Iterator[Chunk]:
        """Go through the recording from its start. `start` jumps over long gaps; short ones are NaN."""
        tally = self._latest = Tally()
        end = 0
        for chunk in self._source(tally):
            end = chunk.start + len(chunk.flow)
            yield chunk
        tally.progress = 1.0
        self._complete, self._length = tally, end

    @property
    def progress(self) -> float:
        """The share of the input, from 0 to 1, that the latest `chunks()` has consumed."""
        return self._latest.progress

    @property
    def notes(self) -> list[str]:
        """What was skipped, repaired or assumed. Complete once the recording has been gone through."""
        return list((self._complete or self._latest).notes)

    @property
    def skipped_rows(self) -> int:
        """The number of unreadable rows. Complete once the recording has been gone through."""
        return (self._complete or self._latest).skipped_rows

    @property
    def duration_s(self) -> float:
        """From the first sample to the end of the last, gaps included. Reads the input if that has not been done."""
        if self._length is None:
            for _ in self.chunks():
                pass
        return (self._length or 0) / RATE_HZ

    @property
    def pressure(self) -> np.ndarray:
        """All of the pressure in mbar, with NaN in gaps."""
        return self._whole[0]

    @property
    def flow(self) -> np.ndarray:
        """All of the flow in L/min, with NaN in gaps."""
        return self._whole[1]

    @cached_property
    def log(self) -> VentilatorLog | None:
        """The ventilator's measurements, settings, modes and alarms, if the export has them."""
        return self._load_log() if self._load_log else None

    @cached_property
    def _whole(self) -> tuple[np.ndarray, np.ndarray]:
        chunks = list(self.chunks())
        return join([(c.start, c.pressure) for c in chunks]), join([(c.start, c.flow) for c in chunks])

    def __repr__(self) -> str:
        return f"<Recording {self.name!r}, {self.format}>"


def join(pieces: list[tuple[int, np.ndarray]]) -> np.ndarray:
    """One array from pieces in order of their first index, with NaN between them."""
    length = pieces[-1][0] + len(pieces[-1][1]) if pieces else 0
    if length - sum(len(values) for _, values in pieces) > MAX_PADDING_SAMPLES:
        raise PvinetError(
            "The gaps of this recording are too long to hold it as one array. "
            "Go through it with chunks(), or split the file at its long gaps."
        )
    whole = np.full(length, np.nan)
    for start, values in pieces:
        whole[start : start + len(values)] = values
    return whole


def _as_signals(pressure: ArrayLike, flow: ArrayLike) -> np.ndarray:
    try:
        both = [np.ma.asarray(signal, dtype=np.float64).filled(np.nan) for signal in (pressure, flow)]
    except (TypeError, ValueError) as error:
        raise PvinetError(f"Pressure and flow must be numbers ({error}). Use NaN for missing samples.") from None
    if both[0].ndim != 1 or both[0].shape != both[1].shape or not both[0].size:
        raise PvinetError(
            f"Pressure has shape {both[0].shape} and flow {both[1].shape}. "
            "Give two one-dimensional arrays of the same length, with at least one sample."
        )
    signals = np.array(both)
    signals[np.isinf(signals)] = np.nan
    return signals


def _resample_arrays(signals: np.ndarray, rate_hz: float, tally: Tally) -> Iterator[Chunk]:
    """The chunks of pressure and flow that are already in memory, as the two rows of an array."""
    resampler = Resampler(rate_hz)
    length, step = signals.shape[1], round(CHUNK_SAMPLES * rate_hz / RATE_HZ)
    for first in range(0, length, step):
        tally.progress = min(1.0, (first + step) / length)
        yield from as_chunks(*resampler.push(signals[:, first : first + step]))
    yield from as_chunks(*resampler.finish())


def as_chunks(start: int, samples: np.ndarray) -> list[Chunk]:
    """Pressure and flow, the two rows of an array, as chunks of a handy size. None if there are no samples."""
    size = 1 + samples.shape[1] // max(round(samples.shape[1] / CHUNK_SAMPLES), 1)
    return [Chunk(start + first, *samples[:, first : first + size]) for first in range(0, samples.shape[1], size)]
