"""Where a bed's samples come from: what all sources have in common, replay, and pipes."""

import math
import os
import sys
import threading
import time
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from pvinet.errors import PvinetError
from pvinet.io.formats.decoder import TextDecoder
from pvinet.io.table.runs import Run
from pvinet.options import ReadOptions
from pvinet.recording import Chunk, Recording
from rulebased.labels import RATE_HZ
from serving.monitor.limits import TICK_S

BLOCK_BYTES = 1 << 18
# A logger's header is one line, of a few hundred bytes.
_LONGEST_HEADER = 4096
# Between two rounds of a looping replay, so that no breath is scored across the seam.
_SEAM_SAMPLES = 10


class Source:
    """By itself, the source of a bed whose samples are pushed to it.

    Attributes:
        live: Whether samples come from a patient now, so that silence is an alarm.
        journalled: Whether its latest samples are kept for a restart. A finished recording is read again instead.
        behind: Whether the latest samples were old ones, read in order to catch up.
        origin_s: The first time stamp of the present take, on the source's own clock, if it has one.
        header: The first line of a pipe, which a logger that has outlived the monitor does not send again.
    """

    kind = "push"
    live = True
    journalled = True
    behind = False

    def __init__(self, name: str, path: Path | None = None) -> None:
        self.name, self.path = name, path
        self.format: str | None = None
        self.start_time: datetime | None = None
        self.origin_s: float | None = None
        self.header = ""
        self.skipped_rows = 0
        self.notes: list[str] = []

    def takes(self, stop: threading.Event) -> Iterator[Iterator[Chunk]]:
        """Runs of chunks that each count from 0. A new take begins when a logger starts its file afresh."""
        return iter(())

    def speed(self) -> float:
        """How many times faster than real time the samples are to be played."""
        return math.inf


class Replay(Source):
    """A finished recording in any format."""

    kind = "replay"
    live = False
    journalled = False

    def __init__(self, recording: Recording, speed: float, loop: bool = False) -> None:
        super().__init__(recording.name, recording.path)
        self.format, self.start_time = recording.format, recording.start_time
        self._recording, self._speed, self._loop = recording, speed, loop

    def takes(self, stop: threading.Event) -> Iterator[Iterator[Chunk]]:
        yield self._chunks()

    def speed(self) -> float:
        return self._speed

    def _chunks(self) -> Iterator[Chunk]:
        offset = 0
        while True:
            for chunk in self._recording.chunks():
                yield chunk._replace(start=chunk.start + offset)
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

    def _begin_take(self) -> None:
        self._decoder = TextDecoder(self._options, strict=False, in_bulk=True)
        self._skipped_before = self.skipped_rows

    def _resampled(self, runs: list[Run]) -> list[Chunk]:
        layout, sampler = self._decoder.layout, self._decoder.sampler
        if layout is None or sampler is None:
            return []
        self.format, self.start_time = layout.format, sampler.start_time
        self.origin_s = sampler.grid.origin_s if layout.timing.clock else None
        self.skipped_rows, self.notes = self._skipped_before + self._decoder.skipped_rows, self._decoder.notes()
        return sampler.resample(runs)


class Pipe(TextSource):
    """Standard input, a named pipe or a serial device."""

    kind = "pipe"

    def takes(self, stop: threading.Event) -> Iterator[Iterator[Chunk]]:
        yield self._chunks()

    def _chunks(self) -> Iterator[Chunk]:
        # Not through Python's buffers: a thread that waits in one cannot be left behind at exit.
        descriptor = os.open(self.path, os.O_RDONLY) if self.path else sys.stdin.fileno()
        block = self._opening(descriptor)
        while block:
            yield from self._resampled(self._decoder.feed(block))
            block = os.read(descriptor, BLOCK_BYTES)
        yield from self._resampled(self._decoder.finish())
        if self._decoder.sampler is None or self._decoder.sampler.grid.origin_s is None:
            raise PvinetError(
                "The input ended without a sample. Send a header such as "
                "'time [s],pressure [mbar],flow [L/min]', then a line for each sample."
            )

    def _opening(self, descriptor: int) -> bytes:
        """The first bytes, under the header of the run before if they have none."""
        block = b""
        while b"\n" not in block and len(block) < _LONGEST_HEADER and (more := os.read(descriptor, BLOCK_BYTES)):
            block += more
        line = block[:_LONGEST_HEADER].partition(b"\n")[0].decode("latin-1")
        if sum(map(str.isalpha, line)) > sum(map(str.isdigit, line)):
            self.header = line
            return block
        return (self.header + "\n").encode("latin-1") + block if self.header and block else block


def paced(chunks: Iterator[Chunk], source: Source, first: int, stop: threading.Event) -> Iterator[Chunk]:
    """Chunks cut into ticks and delayed to the source's speed, from sample `first` on. Empty ones pass a gap."""
    due, at = None, first
    for start, pressure, flow in chunks:
        used = min(max(first - start, 0), len(flow))
        if used:
            yield Chunk(start, pressure[:used], flow[:used])
        while used < len(flow) and (speed := source.speed()) < math.inf:
            step = max(1, round(TICK_S * RATE_HZ * speed))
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
