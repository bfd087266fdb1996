"""Following a text file or a Dräger folder while a logger writes it."""

import math
import os
import threading
import time
from collections.abc import Generator, Iterator
from pathlib import Path

from pvinet.errors import PvinetError, explain_os_error
from pvinet.io.devices import draeger
from pvinet.io.finding import stem
from pvinet.io.formats.text import probe
from pvinet.io.sources import file_source
from pvinet.options import ReadOptions
from pvinet.recording import Chunk
from serving.monitor.sources import BLOCK_BYTES, TextSource

_POLL_S = 0.1
# A file that changed within the last minute may be a logger's, so its end is watched for a while before it is believed.
_RECENT_S = 60
_WATCH_S = 5
# Enough to hold a header and the first time stamps, which tell a rewritten file from a longer one.
_HEAD_BYTES = 1024


class GrowingFile(TextSource):
    """Unless `follow` says that it is live, the file is replayed at `speed` until it is seen to grow."""

    def __init__(self, path: Path, options: ReadOptions, follow: bool, speed: float) -> None:
        super().__init__(stem(path), path, options)
        self._path, self._speed = path, speed
        self._first_size = self._size()
        self._set_live(follow or not self._first_size)
        self._ended = False

    def speed(self) -> float:
        if not self.live and self._size() != self._first_size:
            self._set_live(True)
        return math.inf if self.live else self._speed

    def takes(self, stop: threading.Event) -> Iterator[Iterator[Chunk]]:
        while not (self._ended or stop.is_set()):
            yield self._chunks(stop)
            self._begin_take()

    def _set_live(self, live: bool) -> None:
        self.live, self.kind = live, "file" if live else "replay"

    def _files(self) -> list[Path]:
        if not self._path.is_dir():
            return [self._path]
        return sorted(path for path in self._path.iterdir() if draeger.kind_of(path.name) == "fast_unknown")

    def _size(self) -> int:
        return sum(status.st_size for status in map(_status, self._files()) if status)

    def _chunks(self, stop: threading.Event) -> Iterator[Chunk]:
        read: set[Path] = set()
        while not stop.is_set():
            part = self._next_part(read)
            if part is None:
                self.trouble = self._absence()
                stop.wait(_POLL_S)
                continue
            read.add(part)
            if not (yield from self._follow(part, read, stop)):
                break
            yield from self._resampled(self._decoder.end_part())
        yield from self._resampled(self._decoder.finish())

    def _absence(self) -> str | None:
        if not self._path.exists():
            return f"There is no file or folder {self._path.absolute()}. Check the path, and that the logger has begun."
        return None if self._files() else f"{self._path} holds no logger's waveform file. Check the path."

    def _next_part(self, read: set[Path]) -> Path | None:
        """The earliest unread part that has samples. Names are in local time, so the first stamp decides."""
        if not self._path.is_dir():
            return None if read or not self._path.is_file() else self._path
        starts = []
        for path in set(self._files()) - read:
            try:
                starts.append((probe(file_source(path), self._options)[1].grid.origin_s, path))
            except (PvinetError, OSError):  # the logger has only just made it
                continue
        return min(starts)[1] if starts else None

    def _follow(self, part: Path, read: set[Path], stop: threading.Event) -> Generator[Chunk, None, bool]:
        """Read a file up to its real end. Returns whether the same take goes on in another part."""
        position, head, idle_s, superseded = 0, b"", 0.0, False
        while not stop.is_set():
            try:
                # Opened anew each time, which survives a network share that drops out and lets Windows rotate it.
                with part.open("rb") as file:
                    if file.read(len(head)) != head or file.seek(0, os.SEEK_END) < position:
                        return False
                    file.seek(position)
                    block, self.trouble = file.read(BLOCK_BYTES), None
            except OSError as error:
                if not (position or self.live) and part.exists():
                    raise
                block, self.trouble = b"", self._absence() or f"Cannot read {explain_os_error(error, part)}"
            self.behind = self.live and len(block) == BLOCK_BYTES
            if block:
                position, head, idle_s = position + len(block), (head + block[:_HEAD_BYTES])[:_HEAD_BYTES], 0.0
                yield from self._resampled(self._decoder.feed(block))
            elif superseded:
                return True
            elif self._next_part(read):
                superseded = True  # one more look, for lines written just before the change
            elif self._is_finished(part, idle_s):
                self._ended = True
                return False
            else:
                stop.wait(_POLL_S)
                idle_s += _POLL_S
        return False

    def _is_finished(self, part: Path, idle_s: float) -> bool:
        self.speed()
        status = _status(part)
        return not self.live and (idle_s >= _WATCH_S or status is None or time.time() - status.st_mtime > _RECENT_S)


def _status(path: Path) -> os.stat_result | None:
    try:
        return path.stat()
    except OSError:
        return None
