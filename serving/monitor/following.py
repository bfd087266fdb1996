"""Following a text file, or the folder of Dräger's logger or of VSCapture, while a logger writes it."""

import math
import os
import threading
import time
from collections.abc import Generator, Iterator
from pathlib import Path

from pvinet.errors import PvinetError, explain_os_error
from pvinet.io.devices import draeger
from pvinet.io.devices.vscapture import wave_names
from pvinet.io.finding import stem
from pvinet.io.formats.text import probe
from pvinet.io.formats.vscapture_folder import WavesDecoder
from pvinet.io.sources import file_source
from pvinet.options import ReadOptions
from pvinet.recording import Chunk
from serving.monitor.limits import TICK_S
from serving.monitor.sources import BLOCK_BYTES, TextSource

_POLL_S = TICK_S
# A file that changed within the last minute may be a logger's, so its end is watched for a while before it is believed.
_RECENT_S = 60
_WATCH_S = 5
# Enough to hold a header and the first time stamps, which tell a rewritten file from a longer one.
_HEAD_BYTES = 1024
# VSCapture writes its files in turn. If one is this much older than the other, its wave is no longer sent.
_ONE_WAVE_S = 3


class _Tail:
    """How far a file has been read."""

    def __init__(self, path: Path) -> None:
        self.path, self.position, self._head = path, 0, b""

    def read(self) -> bytes | None:
        """The next bytes, or None if the file was begun afresh."""
        # Opened anew each time, which survives a network share that drops out and lets Windows rotate it.
        with self.path.open("rb") as file:
            if file.read(len(self._head)) != self._head or file.seek(0, os.SEEK_END) < self.position:
                return None
            file.seek(self.position)
            block = file.read(BLOCK_BYTES)
        self.position, self._head = self.position + len(block), (self._head + block[:_HEAD_BYTES])[:_HEAD_BYTES]
        return block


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
        return logger_files(self._path)

    def _size(self) -> int:
        return sum(status.st_size for status in map(_status, self._files()) if status)

    def _chunks(self, stop: threading.Event) -> Iterator[Chunk]:
        read: set[Path] = set()
        while not stop.is_set():
            if not read and len(waves := _wave_files(self._path)) == 2:
                yield from self._follow_waves(waves, stop)
                return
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
        if waves := _wave_files(self._path):
            return f"Of VSCapture's files there is only {waves[0].name}. Choose its waveform option 1."
        return None if self._files() else f"{self._path} holds no logger's waveform file. Check the path."

    def _next_part(self, read: set[Path]) -> Path | None:
        """The earliest unread part that has samples. Names are in local time, so the first stamp decides."""
        if _wave_files(self._path):
            return None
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
        tail, idle_s, superseded = _Tail(part), 0.0, False
        while not stop.is_set():
            if (block := self._read(tail)) is None:
                return False
            if block:
                idle_s = 0.0
                yield from self._resampled(self._decoder.feed(block))
                if self.live and not self.behind:
                    stop.wait(_POLL_S)  # a logger that writes line by line would else be scored line by line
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

    def _follow_waves(self, paths: list[Path], stop: threading.Event) -> Iterator[Chunk]:
        """Read VSCapture's pressure and flow side by side, until they end or one is begun afresh."""
        decoder = WavesDecoder(self._options, strict=False, in_bulk=True)
        tails, idle_s = [_Tail(path) for path in paths], 0.0
        while not (stop.is_set() or decoder.finished):
            side = decoder.wanted
            if (block := self._read(tails[side])) is None:
                break
            self.holds_back = self.live and not self.behind
            if block or self._is_finished(paths[side], idle_s):
                idle_s = 0.0 if block else idle_s
                yield from self._resampled(decoder.feed(side, block, final=not block), decoder)
                continue
            own, other = _status(paths[side]), _status(paths[1 - side])
            if own and other and other.st_mtime - own.st_mtime > _ONE_WAVE_S:
                self.trouble = f"{paths[side].name} has stopped, but the other wave goes on. Check that sensor."
            stop.wait(_POLL_S)
            idle_s += _POLL_S
        self._ended = decoder.finished
        if stop.is_set() and self.holds_back and not self._ended:
            for side, tail in enumerate(tails):  # the wave that was not waited for may have rows left
                yield from self._resampled(decoder.feed(side, self._read(tail) or b""), decoder)
        yield from self._resampled(decoder.finish(), decoder)

    def _read(self, tail: _Tail) -> bytes | None:
        try:
            block, self.trouble = tail.read(), None
        except OSError as error:
            if not (tail.position or self.live) and tail.path.exists():
                raise
            block, self.trouble = b"", self._absence() or f"Cannot read {explain_os_error(error, tail.path)}"
        self.behind = self.live and len(block or b"") == BLOCK_BYTES
        return block

    def _is_finished(self, part: Path, idle_s: float) -> bool:
        self.speed()
        status = _status(part)
        return not self.live and (idle_s >= _WATCH_S or status is None or time.time() - status.st_mtime > _RECENT_S)


def logger_files(path: Path) -> list[Path]:
    """The files that hold the waveforms of a recording."""
    if waves := _wave_files(path):
        return waves
    return (
        sorted(file for file in path.iterdir() if draeger.kind_of(file.name) == "fast_unknown")
        if path.is_dir()
        else [path]
    )


def _wave_files(path: Path) -> list[Path]:
    """VSCapture's pressure and flow as far as they exist, given their folder or one of them."""
    folder = path.parent if any(wave_names([path.name])) else path
    try:
        return [folder / names[0] for names in wave_names(file.name for file in folder.iterdir()) if len(names) == 1]
    except OSError:
        return []


def _status(path: Path) -> os.stat_result | None:
    try:
        return path.stat()
    except OSError:
        return None
