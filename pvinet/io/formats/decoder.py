"""From the bytes of a text export to samples. Files and live streams both go through here."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pvinet.errors import PvinetError
from pvinet.io.devices.recognition import HeaderFinder
from pvinet.io.limits import MAX_EMPTY_LINES, MAX_LINE_BYTES
from pvinet.io.table.cells import shown
from pvinet.io.table.header import NoSamplesError
from pvinet.io.table.layout import Layout
from pvinet.io.table.lines import LineBuffer, text_line, too_long
from pvinet.io.table.parts import same_channels, under_header
from pvinet.io.table.rows import Parsed, is_cut, parse_block
from pvinet.io.table.runs import Run
from pvinet.io.table.sampler import Sampler
from pvinet.options import ReadOptions

# A file with this many unreadable rows, and more of them than good ones, is not what its header says.
_MOST_UNREADABLE = 1_000


class TextDecoder:
    """Decodes one recording.

    Args:
        strict: Refuse what cannot be read. A live stream goes on instead.
        waveforms: Whether the table must hold pressure and flow.
        channels: Read the other columns of numbers rather than pressure and flow.
        in_bulk: Use the compiled scanner, which takes a second to load.
    """

    def __init__(
        self,
        options: ReadOptions,
        *,
        strict: bool,
        waveforms: bool = True,
        channels: bool = False,
        in_bulk: bool = False,
    ) -> None:
        self.first_layout: Layout | None = None
        self.layout: Layout | None = None
        self.sampler: Sampler | None = None
        self._options = options
        self._strict = strict
        self._waveforms = waveforms
        self._channels = channels
        self._in_bulk = in_bulk
        # Words in an extra column must not bar the other channels.
        self._refuses_unreadable = strict and not (channels and waveforms)
        self._buffer = LineBuffer(options.encoding, strict)
        # Takes the lines until the layout is known, and again at the head of each further block.
        self._finder: HeaderFinder | None = HeaderFinder(options, waveforms)
        self._head: list[bytes] = []
        self._line = 0
        self._unreadable = 0
        self._first_unreadable = ""
        self._lost = False

    @property
    def skipped_rows(self) -> int:
        """How many rows were unreadable, in whole or part."""
        return self._unreadable + self._buffer.overlong_lines

    def feed(self, data: bytes) -> list[Run]:
        """The samples that these bytes settle."""
        return self._take(self._buffer.feed(data))

    def end_part(self) -> list[Run]:
        """End a file, after which the next part of the recording may follow with its own header and encoding."""
        runs = self._take(self._buffer.feed(b"", final=True))
        last = self._buffer.unfinished_line
        self._unreadable += self._buffer.overlong_lines
        self._buffer = LineBuffer(self._options.encoding, self._strict)
        if last and self._finder:
            runs, last = runs + self._take(last + b"\n"), b""
        while self._finder and self._head:
            rows = self._end_head(runs, self._finder.finish)
            runs += self._take(rows or b"")
        if last and self.layout:
            if is_cut(text_line(last), self.layout):
                self._count([(0, text_line(last))])
            else:
                runs += self._take(last + b"\n")
        self._line = 0
        if self.sampler:
            self.sampler.end_part()
        return runs

    def finish(self) -> list[Run]:
        """The remaining samples."""
        runs = self.end_part()
        if self.layout is None or self.sampler is None:
            if self._strict and self._finder:
                self._finder.finish()
            return []
        if self._strict:
            self._check_readable(0)
        return runs + self.sampler.push(np.empty((1 + len(self.layout.signals), 0)), self.layout, final=True)

    def notes(self) -> list[str]:
        """What has been skipped, repaired or assumed so far."""
        skipped = f"Unreadable rows skipped: {self._unreadable:,}. The first is {self._first_unreadable}."
        return [skipped] * bool(self._unreadable) + (self.sampler.notes() if self.sampler else [])

    def _take(self, block: bytes) -> list[Run]:
        runs: list[Run] = []
        while block:
            if self._finder:
                block = self._take_head(block, self._finder, runs)
                continue
            assert self.layout is not None
            found = self.layout.next_block.search(block) if self.layout.next_block else None
            end = block.rfind(b"\n", 0, found.start()) + 1 if found else len(block)
            runs += self._rows(block[:end])
            block = block[end:]
            if found:
                self._finder = HeaderFinder(self._options, self._waveforms)
        return runs

    def _take_head(self, block: bytes, finder: HeaderFinder, runs: list[Run]) -> bytes:
        """Give lines to the finder until it is done, and return what is left to read."""
        start = 0
        while start < len(block):
            end = block.index(b"\n", start) + 1
            if end - start > MAX_LINE_BYTES and (self._strict or self.layout is None):
                raise too_long()
            self._head.append(block[start:end])
            start = end
            rows = self._end_head(runs, lambda: finder.add(text_line(self._head[-1]).rstrip("\r\n")))
            if rows is not None:
                return rows + block[end:]
        return b""

    def _end_head(self, runs: list[Run], find: Callable[[], Layout | None]) -> bytes | None:
        """If the layout is found, go on by it, and return the lines that were held back but are not the head's."""
        assert self._finder is not None
        try:
            layout = find()
            if layout is None:
                return None
            skipped = self._finder.first_row_line
            runs += self._start(layout)
        except PvinetError as error:
            if self.layout is None:
                raise
            if self._strict and not isinstance(error, NoSamplesError):
                raise PvinetError(f"A further block starts at line {self._line + 1:,}. {error}") from None
            self._lost, skipped = True, max(1, len(self._head) - 1)
        head, self._head, self._finder = self._head[skipped:], [], None
        self._line += skipped
        return b"".join(head)

    def _start(self, layout: Layout) -> list[Run]:
        if self.layout is None or self.sampler is None:
            self.first_layout = layout
            self.layout = replace(layout, signals=layout.channels) if self._channels else layout
            self.sampler = Sampler(self.layout, strict=self._strict, waveforms=not self._channels)
            return []
        if not layout.next_block:
            raise PvinetError("Its head is damaged. Export the file again.")
        signals = same_channels(self.layout.signals, layout.columns) if self._channels else layout.signals
        self.layout, self._lost = replace(layout, signals=signals), False
        return self.sampler.begin_block(self.layout)

    def _rows(self, block: bytes) -> list[Run]:
        runs = []
        while block:
            assert self.layout is not None and self.sampler is not None
            layout = self.layout
            parsed = parse_block(block, layout, self._in_bulk)
            if self._lost:
                parsed.table[0] = np.nan
            lines = self._account(parsed)
            runs += self.sampler.push(parsed.table[:, :lines], layout)
            self._line += lines
            block = block.split(b"\n", lines)[-1] if lines < parsed.table.shape[1] else b""
            if self._strict:
                self._check_readable(_MOST_UNREADABLE)
        return runs

    def _account(self, parsed: Parsed) -> int:
        """Count the unreadable lines up to the first header that changes the layout, and return the lines up to it."""
        assert self.sampler is not None
        lost, lines, unreadable = self._lost, parsed.table.shape[1], []
        for index, line in parsed.unreadable:
            if self._strict and len(line) > MAX_LINE_BYTES:
                raise too_long()
            before = self.layout, self._lost
            if not self._follow_header(line):
                unreadable.append((index, line))
                if self._refuses_unreadable and len(unreadable) > _MOST_UNREADABLE + self.sampler.rows + index / 2:
                    self._count(unreadable)
                    raise self._too_many_unreadable()
                continue
            parsed.table[0, index] = np.nan
            if (self.layout, self._lost) != before:
                lines = index + 1
                break
        self._count(unreadable)
        self._unreadable += (lines - len(unreadable)) * lost
        return lines

    def _count(self, unreadable: list[tuple[int, str]]) -> None:
        if unreadable and not self._first_unreadable:
            index, line = unreadable[0]
            self._first_unreadable = f"line {self._line + index + 1:,}, {shown(line)}"
        self._unreadable += len(unreadable)

    def _follow_header(self, line: str) -> bool:
        """If a line is the header of a further part, read on by its columns and units."""
        assert self.layout is not None
        try:
            layout = under_header(self.layout, line, self._options, self._channels)
        except PvinetError as error:
            if self._strict:
                raise PvinetError(f"A further part starts with the header {shown(line)}. {error}") from None
            self._lost = True
            return True
        if layout is not None:
            self.layout, self._lost = layout, False
        return layout is not None

    def _check_readable(self, tolerated: int) -> None:
        assert self.sampler is not None
        if self._line > MAX_EMPTY_LINES + 2 * self.sampler.rows + self._unreadable:
            raise PvinetError(f"There are more empty lines than the limit of {MAX_EMPTY_LINES:,}. Delete them.")
        if self._refuses_unreadable and self._unreadable > max(tolerated, 1, self.sampler.rows / 2):
            raise self._too_many_unreadable()

    def _too_many_unreadable(self) -> PvinetError:
        return PvinetError(
            f"{self._unreadable:,} rows or more are unreadable, too many to trust the rest. The first is "
            f"{self._first_unreadable}. Check the columns, and --decimal, --date-order or --encoding."
        )
