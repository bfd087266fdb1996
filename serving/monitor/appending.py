"""A file that grows. What the system refuses to write waits in memory, and is written later, once and in order."""

import os
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import IO


class Appender:
    """Any thread may `add`; one at a time may `flush`.

    Attributes:
        cut: A size to cut the file back to before anything is added, until that has been done.
        begun: Whether it has been flushed, and so has its header.
    """

    def __init__(self, path: Path, header: bytes = b"", cut: int | None = None) -> None:
        self.path, self.header, self.cut = path, header, cut
        self.begun = False
        self.waiting: deque[bytes] = deque()
        self._file: IO[bytes] | None = None
        # Where a write began that failed. A network drive may have taken some of it all the same.
        self._failed_at: int | None = None

    def add(self, content: bytes) -> None:
        self.waiting.append(content)

    def open(self) -> IO[bytes]:
        if self._file is None:
            self._file = self.path.open("a+b", buffering=0)
        if self.cut is not None:
            self._file.truncate(min(self.cut, self._file.seek(0, os.SEEK_END)))
            self.cut = None
        return self._file

    def flush(self) -> None:
        """After an error the file is closed, so that the next attempt starts afresh."""
        try:
            file = self.open()
            end = file.seek(0, os.SEEK_END)
            if self._failed_at is not None and self.waiting:
                end = self._take_back(file, end)
            if not end and self.header:
                self.waiting.appendleft(self.header)
            while self.waiting:
                self._failed_at, content = end, memoryview(self.waiting[0])
                while content:
                    content = content[file.write(content) :]
                end, self._failed_at = end + len(self.waiting.popleft()), None
            self.begun = True
        except OSError:
            with suppress(OSError):
                if self._file and self._failed_at is not None:
                    self._take_back(self._file, self._file.seek(0, os.SEEK_END))
            self.close()
            raise

    def sync(self) -> None:
        with suppress(OSError, ValueError):  # it may have been closed meanwhile
            if file := self._file:
                os.fsync(file.fileno())

    def close(self) -> None:
        file, self._file = self._file, None
        with suppress(OSError):  # nothing is buffered
            if file:
                file.close()

    def _take_back(self, file: IO[bytes], end: int) -> int:
        """Remove what the failed write left, unless another program has rewritten the file since. Gives the size."""
        start = self._failed_at or 0
        file.seek(start)
        if start <= end and self.waiting[0].startswith(file.read(len(self.waiting[0]) + 1)):
            end = file.truncate(start)
        if self.waiting[0] is self.header:
            self.waiting.popleft()
        self._failed_at = None
        return end
