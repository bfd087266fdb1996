"""The two wave files of a VSCapture folder as one recording, whether it is finished or still growing."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pvinet.errors import PvinetError
from pvinet.io.devices.vscapture import WAVE_FILES, paired_layout, wave_layout, wave_names
from pvinet.io.formats.opened import Opened, opened_table
from pvinet.io.sources import BLOCK_BYTES, Source, naming
from pvinet.io.table.cells import shown
from pvinet.io.table.header import HEAD_ROWS, NoSamplesError, is_row
from pvinet.io.table.layout import Layout
from pvinet.io.table.lines import LineBuffer, text_line, text_lines
from pvinet.io.table.pairing import Pairing
from pvinet.io.table.rows import is_cut, is_read_in_bulk, parse_block
from pvinet.io.table.runs import Run
from pvinet.io.table.sampler import Sampler
from pvinet.options import ReadOptions
from pvinet.recording import Tally

_PROBE_BYTES = 16_384
# Of a file, for each sample at 100 Hz.
_USUAL_BYTES = 25
_LONGEST_HEAD_BYTES = 100_000


class WavesDecoder:
    """Decodes pressure (side 0) and flow (side 1). Feeding the side that is `wanted` keeps memory bounded."""

    def __init__(self, options: ReadOptions, *, strict: bool, in_bulk: bool = False, waveforms: bool = True) -> None:
        self.layout: Layout | None = None
        self.sampler: Sampler | None = None
        self._options, self._strict, self._waveforms = options, strict, waveforms
        self._waves = [_Wave(name, options, strict, in_bulk) for name in WAVE_FILES]
        self._pairing = Pairing()

    @property
    def wanted(self) -> int:
        return self._pairing.wanted

    @property
    def finished(self) -> bool:
        return all(self._pairing.ended)

    @property
    def skipped_rows(self) -> int:
        return sum(wave.unreadable for wave in self._waves)

    def feed(self, side: int, data: bytes, final: bool = False) -> list[Run]:
        """The samples that these bytes settle. `final` ends that side's file."""
        with naming(WAVE_FILES[side]):
            rows = self._waves[side].feed(data, final)
        table = self._pairing.push(side, rows, final)
        if self.layout is None or self.sampler is None:
            if not table.shape[1] or self._waves[0].layout is None:
                return []
            self.layout = paired_layout(self._waves[0].layout, self._options)
            self.sampler = Sampler(self.layout, strict=self._strict, waveforms=self._waveforms)
        return self.sampler.push(table, self.layout, final=self.finished)

    def finish(self) -> list[Run]:
        """The remaining samples."""
        return [run for side in (0, 1) if not self._pairing.ended[side] for run in self.feed(side, b"", final=True)]

    def notes(self) -> list[str]:
        """What has been skipped, repaired or assumed so far."""
        notes = [
            f"Unreadable rows skipped in {wave.name}: {wave.unreadable:,}. The first is {wave.first_unreadable}."
            for wave in self._waves
            if wave.unreadable
        ]
        for count, (has, lacks) in zip(self._pairing.lone, [("pressure", "flow"), ("flow", "pressure")], strict=True):
            notes += [f"Rows of {has} that have no row of {lacks}: {count:,}."] * bool(count)
        if self._pairing.by_stamp is False:
            notes.append("The two files have different stamps, so their rows were paired in order. Look at a plot.")
        return notes + (self.sampler.notes() if self.sampler else [])


class _Wave:
    """From the bytes of one file to its rows of seconds and value."""

    def __init__(self, name: str, options: ReadOptions, strict: bool, in_bulk: bool) -> None:
        self.name = name
        self.layout: Layout | None = None
        self.unreadable, self.first_unreadable = 0, ""
        self._options, self._strict, self._in_bulk = options, strict, in_bulk
        self._buffer = LineBuffer(options.encoding, strict)
        self._head = b""
        self._lines = self._rows = 0

    def feed(self, data: bytes, final: bool) -> np.ndarray:
        block = self._buffer.feed(data, final)
        last = self._buffer.unfinished_line if final else b""
        if self.layout is None:
            block = self._head = self._head + block
            lines = [line for line in text_lines(block[:_LONGEST_HEAD_BYTES]) if is_row(line)][:HEAD_ROWS]
            if len(lines) < HEAD_ROWS and len(block) < _LONGEST_HEAD_BYTES and not final:
                return np.empty((2, 0))
            self.layout, self._head = wave_layout(lines, self._options), b""
        cut = bool(last) and is_cut(text_line(last), self.layout)
        parsed = parse_block(block + last + b"\n" if last and not cut else block, self.layout, self._in_bulk)
        unreadable = parsed.unreadable + [(parsed.table.shape[1], text_line(last))] * cut
        if unreadable and not self.unreadable:
            self.first_unreadable = f"line {self._lines + unreadable[0][0] + 1:,}, {shown(unreadable[0][1])}"
        rows = parsed.table[:, ~np.isnan(parsed.table[0])]
        self.unreadable += len(unreadable)
        self._lines, self._rows = self._lines + parsed.table.shape[1], self._rows + rows.shape[1]
        if self._strict and self.unreadable > max(1 if final else 1_000, self._rows / 2):
            raise PvinetError(
                f"{self.unreadable:,} rows or more are unreadable, too many to trust the rest. The first is "
                f"{self.first_unreadable}. Use the file as VSCapture wrote it."
            )
        if self._strict and final and not self._rows:
            raise NoSamplesError("The file has no samples. Check that the ventilator was sending waveforms.")
        return rows


def open_waves(files: Sequence[Source], options: ReadOptions, waveforms: bool) -> Opened:
    """The recording among the files of a folder or archive."""
    by_name = {file.name: file for file in files}
    names = wave_names(by_name)
    if missing := [wanted for wanted, found in zip(WAVE_FILES, names, strict=True) if not found]:
        raise PvinetError(
            f"This VSCapture recording lacks {' and '.join(missing)}. Put both wave files in one folder. "
            "The logger writes them with waveform option 1 or 4."
        )
    if max(map(len, names)) > 1:
        raise PvinetError("There are several VSCapture recordings here. Give each a folder, and use `pvinet batch`.")
    pair = [by_name[found[0]] for found in names]

    def decoded(tally: Tally, size: int, in_bulk: bool) -> Iterator[tuple[WavesDecoder, list[Run]]]:
        decoder = WavesDecoder(options, strict=True, in_bulk=in_bulk, waveforms=waveforms)
        blocks, shares = [file.blocks(size) for file in pair], [0.0, 0.0]
        while not decoder.finished:
            side = decoder.wanted
            block, shares[side] = next(blocks[side], (b"", 1.0))
            runs = decoder.feed(side, block, final=not block)
            tally.progress, tally.skipped_rows, tally.notes = sum(shares) / 2, decoder.skipped_rows, decoder.notes()
            yield decoder, runs

    def read(tally: Tally, _channels: bool) -> Iterator[tuple[Sampler, list[Run]]]:
        rows = pair[0].size / _USUAL_BYTES
        for decoder, runs in decoded(tally, BLOCK_BYTES, is_read_in_bulk(rows, rows)):
            if decoder.sampler:
                yield decoder.sampler, runs

    for decoder, _ in decoded(Tally(), _PROBE_BYTES, False):
        if decoder.layout and decoder.sampler and decoder.sampler.grid.origin_s is not None:
            layout = (
                decoder.layout if waveforms else replace(decoder.layout, signals=(), channels=decoder.layout.signals)
            )
            return opened_table(layout, decoder.sampler, read, {})
    raise PvinetError("The pressure and flow files have no time in common. Give the two files of one recording.")
