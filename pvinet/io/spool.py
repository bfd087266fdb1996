"""A recording that is parsed once, however often it is gone through."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO

import numpy as np

from pvinet.recording import Chunk, Recording, Tally

# A day takes 138 MB. Past a week, or when the disk is filling up, parsing again is the lesser evil.
_MOST_BYTES = 1 << 30
_LEAST_FREE_BYTES = 2 << 30


@contextmanager
def spooled(recording: Recording) -> Iterator[Recording]:
    """The same recording, whose first whole pass is kept in a nameless temporary file for the later ones."""
    with ExitStack() as stack:
        try:
            spool = _Spool(recording, stack.enter_context(tempfile.TemporaryFile(buffering=0)))
        except OSError:
            spool = None
        yield (
            recording
            if spool is None
            else Recording(
                spool.chunks,
                name=recording.name,
                format=recording.format,
                path=recording.path,
                start_time=recording.start_time,
                channels=recording.channels,
                details=recording.details,
                load_log=lambda: recording.log,
            )
        )


class _Spool:
    def __init__(self, recording: Recording, file: IO[bytes]) -> None:
        self._recording, self._file = recording, file
        self._begun = False
        # The start and length of each chunk, once all are in the file.
        self._index: list[tuple[int, int]] | None = None

    def chunks(self, tally: Tally) -> Iterator[Chunk]:
        yield from self._parse(tally) if self._index is None else self._replay(self._index)
        tally.notes, tally.skipped_rows = self._recording.notes, self._recording.skipped_rows

    def _parse(self, tally: Tally) -> Iterator[Chunk]:
        keeping, self._begun, index = not self._begun, True, []
        for chunk in self._recording.chunks():
            keeping = keeping and self._keep(chunk)
            index.append((chunk.start, len(chunk.flow)))
            tally.progress = self._recording.progress
            yield chunk
        if keeping:
            self._index = index

    def _keep(self, chunk: Chunk) -> bool:
        signals = np.array([chunk.pressure, chunk.flow], np.float64)
        try:
            has_room = shutil.disk_usage(tempfile.gettempdir()).free > _LEAST_FREE_BYTES
            if has_room and self._file.tell() < _MOST_BYTES and self._file.write(signals.data) == signals.nbytes:
                return True
            self._file.truncate(0)
        except OSError:
            pass
        return False

    def _replay(self, index: list[tuple[int, int]]) -> Iterator[Chunk]:
        offset = 0
        for start, length in index:
            self._file.seek(offset)
            signals = np.fromfile(self._file, np.float64, 2 * length).reshape(2, length)
            offset += signals.nbytes
            yield Chunk(start, *signals)
