"""The latest samples of a live source, on disk before they are scored. A restart scores them again and carries on.

A segment is a file of records: first sample's number, count and checksum, then pressure and flow as float64.
"""

import struct
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from pvinet.recording import Chunk
from rulebased.labels import RATE_HZ
from serving.monitor.appending import Appender

# Longer than any baseline of the alarms takes to form.
KEPT_SAMPLES = 3600 * RATE_HZ
SEGMENT_SAMPLES = 600 * RATE_HZ

_HEAD = struct.Struct("<qII")
_SAMPLE = np.dtype("<f8")


class Journal:
    """The segments in a folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        # The segments that are still being written. There is more than one only while writes are refused.
        self._open: deque[Appender] = deque()
        self._first = self._needed_from = 0

    def chunks(self) -> Iterator[Chunk]:
        """Every whole record, oldest first."""
        for _, path in self._segments():
            content, at = path.read_bytes(), 0
            while at + _HEAD.size <= len(content):
                start, count, checksum = _HEAD.unpack_from(content, at)
                at += _HEAD.size + 2 * count * _SAMPLE.itemsize
                body = content[at - 2 * count * _SAMPLE.itemsize : at]
                if not count or at > len(content) or zlib.crc32(body) != checksum:
                    break
                yield Chunk(start, *np.frombuffer(body, _SAMPLE).astype(float).reshape(2, count))

    def add(self, chunk: Chunk, needed_from: int) -> None:
        """Take samples, for `flush` to write. Those from well before sample `needed_from` may be deleted."""
        self._needed_from = needed_from
        if not self._open or chunk.start >= self._first + SEGMENT_SAMPLES:
            self._open.append(Appender(self._folder / f"samples_{chunk.start}.bin", cut=0))
            self._first = chunk.start
            # However long the disk is full, memory holds no more samples than the disk would.
            for segment in list(self._open)[1 : -2 - KEPT_SAMPLES // SEGMENT_SAMPLES]:
                segment.waiting.clear()
        body = np.concatenate([chunk.pressure, chunk.flow], dtype=_SAMPLE).tobytes()
        self._open[-1].add(_HEAD.pack(chunk.start, len(chunk.flow), zlib.crc32(body)) + body)

    def flush(self) -> None:
        while self._open:
            is_complete, segment = len(self._open) > 1, self._open[0]
            if segment.waiting:
                if segment.cut is not None:
                    self._prune()
                segment.flush()
            if not is_complete:
                return
            self._open.popleft().close()

    def sync(self) -> None:
        for segment in list(self._open):
            segment.sync()

    def close(self) -> None:
        for segment in list(self._open):
            segment.close()

    def _prune(self) -> None:
        old = [path for first, path in self._segments() if first <= self._needed_from - KEPT_SAMPLES]
        # The last of them holds the first sample to keep, and the one before it bridges a long gap.
        for path in old[:-2]:
            with suppress(PermissionError):  # a backup program has it open, so it goes next time
                path.unlink()

    def _segments(self) -> list[tuple[int, Path]]:
        return sorted((int(path.stem.partition("_")[2]), path) for path in self._folder.glob("samples_[0-9]*.bin"))
