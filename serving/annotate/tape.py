"""A recording's signal on disk, from which any stretch can be drawn at once, be it a second or a week."""

import bisect
import math
import tempfile
import threading
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from pvinet.io.writing.files import replacing
from pvinet.recording import Chunk, Recording, Tally
from rulebased.labels import RATE_HZ
from serving.web.values import numbers

# Up to here every sample is sent. Longer stretches go as the lowest and highest value of each of `_BINS` parts.
MOST_SAMPLES = 200 * RATE_HZ

_BINS = 3000
# The extremes of blocks this long are kept in memory: 1 MB a day.
_BLOCK = 256
_BLOCK_PARTS = ("starts", "lows", "highs")
_SAMPLE = np.dtype((np.float32, 2))


class Tape:
    """Reads the recording once, into a file of 69 MB a day. Gaps take no room.

    The file is nameless and temporary, unless a place is given to keep it. What is `kept` there is not read again.
    """

    def __init__(self, recording: Recording, kept: Path | None = None) -> None:
        if kept is None:
            self._file: IO[bytes] = tempfile.TemporaryFile()  # noqa: SIM115 (it is closed with the tape)
            contents = _record(recording, self._file)
        else:
            samples, index = kept.with_suffix(".samples"), kept.with_suffix(".npz")
            if not self.is_kept(kept):
                with replacing(index) as last, replacing(samples) as first, first.open("wb") as file:
                    np.savez(last, **_record(recording, file))
            with np.load(index) as stored:
                contents = dict(stored)
            self._file = samples.open("rb")
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        # Per chunk: its first sample, one past its last, and its place in the file.
        self._index: list[list[int]] = contents["chunks"].tolist()
        self._blocks = [contents[name] for name in _BLOCK_PARTS]
        # One moment from each second of signal.
        self.readable_s = contents["readable_s"]
        self.duration_s = float(contents["duration_s"])
        self.start_time, self._name = recording.start_time, recording.name

    @staticmethod
    def is_kept(kept: Path) -> bool:
        return kept.with_suffix(".samples").exists() and kept.with_suffix(".npz").exists()

    def recording(self) -> Recording:
        """The same recording, which need not be parsed again."""

        def chunks(_: Tally) -> Iterator[Chunk]:
            for first, last, _place in self._index:
                for start, samples in self._pieces(first, last):
                    yield Chunk(start, *np.ascontiguousarray(samples.T, float))

        return Recording(chunks, name=self._name, format="arrays")

    def signal(self, from_s: float, to_s: float) -> dict[str, Any]:
        """A stretch in the form that the waveform component draws."""
        first, last = (round(min(max(seconds, 0), self.duration_s) * RATE_HZ) for seconds in (from_s, to_s))
        last = max(last, first)
        if last - first <= MOST_SAMPLES:
            step, values = 1.0, np.full((last - first, 2), np.nan)
            for start, samples in self._pieces(first, last):
                values[start - first : start - first + len(samples)] = samples
        else:
            # Powers of two, counted from the recording's start, keep the picture still while it is panned.
            width = 2 ** math.ceil(math.log2((last - first) / _BINS))
            first -= first % width
            step, values = width / 2, self._outline(first, last, width)
        signals = {"pressure": numbers(values[:, 0]), "flow": numbers(values[:, 1])}
        return {"start_s": first / RATE_HZ, "step_s": step / RATE_HZ, **signals}

    def _outline(self, first: int, last: int, width: int) -> np.ndarray:
        if width >= _BLOCK:
            wanted = slice(*np.searchsorted(self._blocks[0], [first, last]))
            parts = [tuple(values[wanted] for values in self._blocks)]
        else:
            parts = [(start + np.arange(len(rows)), rows, rows) for start, rows in self._pieces(first, last)]
        outline = np.full((-((first - last) // width), 2, 2), np.nan)
        for positions, lows, highs in parts:
            if len(positions):
                starts, lows, highs = _extremes(positions, lows, highs, width)
                bins = (starts - first) // width
                outline[bins, 0], outline[bins, 1] = np.fmin(outline[bins, 0], lows), np.fmax(outline[bins, 1], highs)
        return outline.reshape(-1, 2)

    def _pieces(self, first: int, last: int) -> Iterator[tuple[int, np.ndarray]]:
        for start, end, place in self._index[bisect.bisect_right(self._index, first, key=lambda chunk: chunk[1]) :]:
            if start >= last:
                return
            skipped = max(first - start, 0)
            with self._lock:
                self._file.seek(place + skipped * _SAMPLE.itemsize)
                content = self._file.read((min(end, last) - start - skipped) * _SAMPLE.itemsize)
            yield start + skipped, np.frombuffer(content, _SAMPLE)


def _record(recording: Recording, file: IO[bytes]) -> dict[str, Any]:
    """Write the samples, and return what is needed to find them again."""
    chunks, blocks, readable = [], [], []
    for start, pressure, flow in recording.chunks():
        if len(flow):
            samples = np.column_stack([pressure, flow]).astype(np.float32)
            chunks.append((start, start + len(flow), file.tell()))
            file.write(samples.tobytes())
            blocks.append(_extremes(np.arange(start, start + len(flow)), samples, samples, _BLOCK))
            readable.append((start + np.flatnonzero(np.isfinite(pressure + flow))[::RATE_HZ]) / RATE_HZ)
    parts = dict(zip(_BLOCK_PARTS, map(np.concatenate, zip(*blocks, strict=True)), strict=True))
    return parts | {
        "chunks": np.array(chunks),
        "readable_s": np.concatenate(readable),
        "duration_s": recording.duration_s,
    }


def _extremes(positions: np.ndarray, lows: np.ndarray, highs: np.ndarray, width: int) -> tuple[np.ndarray, ...]:
    """The start, lowest and highest values of each bin of `width` samples that holds any of the positions."""
    bins = positions // width
    firsts = np.flatnonzero(np.diff(bins, prepend=-1))
    return bins[firsts] * width, np.fmin.reduceat(lows, firsts), np.fmax.reduceat(highs, firsts)
