"""The latest samples of a live source, on disk before they are scored. A restart scores them again and carries on.

A segment is a file of records: first sample's number, count and checksum, then pressure and flow as float64.
"""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from pvinet.recording import Chunk
from rulebased.labels import RATE_HZ

# Longer than any baseline of the alarms takes to form.
KEPT_SAMPLES = 3600 * RATE_HZ
SEGMENT_SAMPLES = 600 * RATE_HZ

_HEAD = struct.Struct("<qII")
_SAMPLE = np.dtype("<f8")


class Journal:
    """The segments in a folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.file: IO[bytes] | None = None
        self._first = 0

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

    def append(self, chunk: Chunk, needed_from: int) -> None:
        """Add samples. Those from well before sample `needed_from` may be deleted."""
        if self.file is None or chunk.start >= self._first + SEGMENT_SAMPLES:
            self.close()
            old = [path for first, path in self._segments() if first <= needed_from - KEPT_SAMPLES]
            # The last of them holds the first sample to keep, and the one before it bridges a long gap.
            for path in old[:-2]:
                path.unlink()
            self.file, self._first = (self._folder / f"samples_{chunk.start}.bin").open("wb"), chunk.start
        body = np.concatenate([chunk.pressure, chunk.flow], dtype=_SAMPLE).tobytes()
        self.file.write(_HEAD.pack(chunk.start, len(chunk.flow), zlib.crc32(body)) + body)
        self.file.flush()

    def close(self) -> None:
        if self.file:
            file, self.file = self.file, None
            file.close()

    def _segments(self) -> list[tuple[int, Path]]:
        return sorted((int(path.stem.partition("_")[2]), path) for path in self._folder.glob("samples_[0-9]*.bin"))
