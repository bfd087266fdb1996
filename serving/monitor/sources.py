"""Where a bed's samples come from: what all sources have in common, replay, and pipes."""

import math
import os
import re
import sys
import threading
import time
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from pvinet.errors import PvinetError
from pvinet.io.formats.decoder import TextDecoder
from pvinet.io.formats.vscapture_folder import WavesDecoder
from pvinet.io.table.runs import Run
from pvinet.options import ReadOptions
from pvinet.recording import Chunk, Recording
from rulebased.labels import RATE_HZ
from serving.monitor.limits import TICK_S

BLOCK_BYTES = 1 << 18
# A logger's header is one line, of a few hundred bytes.
_LONGEST_HEADER = 4096
# A logger that is switched off may leave a few broken lines.
_STRAY_ROWS = 10
# Between two rounds of a looping replay, so that no breath is scored across the seam.
_SEAM_SAMPLES = 10
# Windows' serial ports and named pipes, which no call on a path tells from files.
_SERIAL_PORT = re.compile(r"(\\\\\.\\)?COM\d+:?\\?", re.IGNORECASE)
_NAMED_PIPE = re.compile(r"\\\\[^\\]+\\pipe\\.+", re.IGNORECASE)


class Source:
    """By itself, the source of a bed whose samples are pushed to it.

    Attributes:
        live: Whether samples come from a patient now, so that silence is an alarm.
        journalled: Whether its latest samples are kept for a restart. A finished recording is read again instead.
        behind: Whether the latest samples were old ones, read in order to catch up.
        holds_back: Whether it still has samples to give once it is told to stop.
        origin_s: The first time stamp of the present take, on the source's own clock, if it has one.
        header: The first line of a pipe, which a logger that has outlived the monitor does not send again.
        trouble: What is known to keep samples from arriving, and what to do about it.
    """

    kind = "push"
    live = True
    journalled = True
    behind = False
    holds_back = False

    def __init__(self, name: str, path: Path | None = None) -> None:
        self.name, self.path = name, path
        self.format: str | None = None
        self.start_time: datetime | None = None
        self.origin_s: float | None = None
        self.header = ""
        self.trouble: str | None = None
        self.skipped_rows = 0
        self.notes: list[str] = []

    def takes(self, stop: threading.Event) -> Iterator[Iterator[Chunk]]:
        """Runs of chunks that each count from 0. A new take begins when a logger starts its file afresh."""
        return iter(())

    def speed(self) -> float:
        """How many times faster than real time the samples are to be played."""
        return math.inf

    def likely_cause(self, started: bool) -> str:
        """Of a silence, when no `trouble` is known."""
        if not started:
            return "No sender has pushed samples to this bed yet. Start it, and check the bed's name in its address."
        return "The sender has stopped. Check that it runs and reaches this computer, then its link to the ventilator."


class Replay(Source):
    """A finished recording in any format. With `loop` it plays for ever, the first time from sample `first` on."""

    kind = "replay"
    live = False
    journalled = False

    def __init__(self, recording: Recording, speed: float, loop: bool = False, first: int = 0) -> None:
        super().__init__(recording.name, recording.path)
        self.format, self.start_time = recording.format, recording.start_time
        self._recording, self._speed, self._loop, self._first = recording, speed, loop, first

    def takes(self, stop: threading.Event) -> Iterator[Iterator[Chunk]]:
        yield self._chunks()

    def speed(self) -> float:
        return self._speed

    def _chunks(self) -> Iterator[Chunk]:
        offset = -self._first
        while True:
            for start, pressure, flow in self._recording.chunks():
                early = max(-offset - start, 0)
                if early < len(flow):
                    yield Chunk(start + offset + early, pressure[early:], flow[early:])
            self.skipped_rows, self.notes = self._recording.skipped_rows, self._recording.notes
            if not self._loop:
                return
            offset += round(self._recording.duration_s * RATE_HZ) + _SEAM_SAMPLES


class TextSource(Source):
    """Lines that are still being written."""

    def __init__(self, name: str, path: Path | None, options: ReadOptions) -> None:
        super().__init__(name, path)
        self._options = options
        self._begin_take()

    def likely_cause(self, started: bool) -> str:
        if self._decoder.skipped_rows > self._skipped_at_sample + _STRAY_ROWS:
            return "Lines are arriving, but cannot be read. Check the logger's settings, such as the baud rate."
        if not started:
            return f"{self.path or 'Standard input'} has given no samples yet. Check that the logger writes there."
        return "The logger has gone quiet. Check that it is running, and its cable to the ventilator."

    def _begin_take(self) -> None:
        self._decoder = TextDecoder(self._options, strict=False, in_bulk=True)
        self._skipped_before, self._skipped_at_sample = self.skipped_rows, 0

    def _resampled(self, runs: list[Run], decoder: TextDecoder | WavesDecoder | None = None) -> list[Chunk]:
        decoder = decoder or self._decoder
        layout, sampler = decoder.layout, decoder.sampler
        if layout is None or sampler is None:
            return []
        self.format, self.start_time = layout.format, sampler.start_time
        self.origin_s = sampler.grid.origin_s if layout.timing.clock else None
        self.skipped_rows, self.notes = self._skipped_before + decoder.skipped_rows, decoder.notes()
        if runs:
            self._skipped_at_sample = decoder.skipped_rows
        return sampler.resample(runs)


class Pipe(TextSource):
    """Standard input, a named pipe or a serial device."""

    kind = "pipe"
    _ended = False

    def takes(self, stop: threading.Event) -> Iterator[Iterator[Chunk]]:
        yield self._chunks()
        self._ended = True

    def likely_cause(self, started: bool) -> str:
        if self._ended:
            return f"{self.path or 'Standard input'} has ended. Start the logger and the monitor again."
        return super().likely_cause(started)

    def _chunks(self) -> Iterator[Chunk]:
        # Not through Python's buffers: a thread that waits in one cannot be left behind at exit.
        descriptor = os.open(self.path, os.O_RDONLY | getattr(os, "O_BINARY", 0)) if self.path else _standard_input()
        block = self._opening(descriptor)
        while block:
            yield from self._resampled(self._decoder.feed(block))
            block = self._read(descriptor)
        yield from self._resampled(self._decoder.finish())
        if self._decoder.sampler is None or self._decoder.sampler.grid.origin_s is None:
            raise PvinetError(
                "The input ended without a sample. Send a header such as "
                "'time [s],pressure [mbar],flow [L/min]', then a line for each sample."
            )

    def _read(self, descriptor: int) -> bytes:
        """Nothing only at the end of the input."""
        # A silent serial port on Windows gives nothing after a while, and goes on later.
        while not (block := os.read(descriptor, BLOCK_BYTES)) and _SERIAL_PORT.fullmatch(str(self.path)):
            time.sleep(TICK_S)
        return block

    def _opening(self, descriptor: int) -> bytes:
        """The first bytes, under the header of the run before if they have none."""
        block = b""
        while b"\n" not in block and len(block) < _LONGEST_HEADER and (more := self._read(descriptor)):
            block += more
        line = block[:_LONGEST_HEADER].partition(b"\n")[0].decode("latin-1")
        if sum(map(str.isalpha, line)) > sum(map(str.isdigit, line)):
            self.header = line
            return block
        return (self.header + "\n").encode("latin-1") + block if self.header and block else block


def is_pipe(path: Path) -> bool:
    """Whether a path is a named pipe or a serial device."""
    if sys.platform == "win32" and (_SERIAL_PORT.fullmatch(str(path)) or _NAMED_PIPE.fullmatch(str(path))):
        return True
    return path.is_fifo() or path.is_char_device()


def _standard_input() -> int:
    if sys.platform == "win32":
        import msvcrt

        # In text mode, Windows ends the input at a byte 26 and drops carriage returns, also from UTF-16.
        msvcrt.setmode(sys.stdin.fileno(), os.O_BINARY)
    return sys.stdin.fileno()


def paced(chunks: Iterator[Chunk], source: Source, first: int, stop: threading.Event) -> Iterator[Chunk]:
    """Chunks cut into ticks and delayed to the source's speed, from sample `first` on. Empty ones pass a gap."""
    due, at = None, first
    for start, pressure, flow in chunks:
        used = min(max(first - start, 0), len(flow))
        if used:
            yield Chunk(start, pressure[:used], flow[:used])
        while used < len(flow) and (speed := source.speed()) < math.inf:
            # Like a logger, it hands a busy monitor all that is due at once, which costs little more than one tick.
            ticks = max(1, int((time.monotonic() - due) / TICK_S)) if due else 1
            step = max(1, round(ticks * TICK_S * RATE_HZ * speed))
            if at < start:
                piece = Chunk(min(at + step, start), pressure[:0], flow[:0])
            else:
                piece = Chunk(at, pressure[used : used + step], flow[used : used + step])
            end = piece.start + len(piece.flow)
            due = (due or time.monotonic()) + (end - at) / RATE_HZ / speed
            if stop.wait(due - time.monotonic()):
                return
            at, used = end, used + len(piece.flow)
            yield piece
        if used < len(flow):
            yield Chunk(start + used, pressure[used:], flow[used:])
