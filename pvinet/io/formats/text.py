"""Text exports, in one file or in several parts."""

from collections.abc import Iterator, Sequence

import numpy as np

from pvinet.errors import PvinetError
from pvinet.io.formats.decoder import TextDecoder
from pvinet.io.formats.opened import Opened, opened_table
from pvinet.io.sources import BLOCK_BYTES, Source
from pvinet.io.table.layout import SEPARATORS, Layout
from pvinet.io.table.rows import is_read_in_bulk
from pvinet.io.table.runs import Run
from pvinet.io.table.sampler import Sampler
from pvinet.options import ReadOptions
from pvinet.recording import Tally
from rulebased.labels import RATE_HZ

_PROBE_BYTES = 2048
_USUAL_PACKING = 5


def open_text(parts: Sequence[Source], options: ReadOptions, waveforms: bool) -> Opened:
    """Understand the head of the first part. The parts follow each other in time."""
    layout, first = probe(parts[0], options, waveforms)
    total = max(1, sum(part.size for part in parts))
    rows = total / (1 + len(layout.separator.join(layout.sample[0]))) * (_USUAL_PACKING if parts[0].is_gzip() else 1)

    def read(tally: Tally, channels: bool) -> Iterator[tuple[Sampler, list[Run]]]:
        in_bulk = is_read_in_bulk(rows, rows * RATE_HZ / first.grid.rate_hz)
        decoder = TextDecoder(options, strict=True, waveforms=waveforms, channels=channels, in_bulk=in_bulk)
        done = 0
        _keep_freed_memory()
        for part in parts:
            for block, share in part.blocks():
                runs = decoder.feed(block)
                tally.progress = (done + share * part.size) / total
                if decoder.sampler:
                    tally.skipped_rows, tally.notes = decoder.skipped_rows, decoder.notes()
                    yield decoder.sampler, runs
            done += part.size
            runs = decoder.finish() if part is parts[-1] else decoder.end_part()
            if decoder.sampler:
                tally.skipped_rows, tally.notes = decoder.skipped_rows, decoder.notes()
                yield decoder.sampler, runs

    marks = SEPARATORS[layout.separator] + (", decimal commas" if layout.decimal == "," else "")
    return opened_table(layout, first, read, {"Separated by": marks})


def _keep_freed_memory() -> None:
    """Once glibc has freed a block this large, it keeps smaller ones for reuse instead of returning them.

    Otherwise a third of the time goes on faulting the same pages in again for every block. No page is touched here.
    """
    np.empty(8 * BLOCK_BYTES, np.uint8)


def probe(source: Source, options: ReadOptions, waveforms: bool = True) -> tuple[Layout, Sampler]:
    """Read until the layout, the rate and the start are known."""
    decoder = TextDecoder(options, strict=True, waveforms=waveforms, channels=not waveforms)
    for block, _ in source.blocks(_PROBE_BYTES):
        decoder.feed(block)
        if decoder.sampler and decoder.sampler.grid.origin_s is not None:
            break
    else:
        decoder.finish()
    if decoder.first_layout is None or decoder.sampler is None or decoder.sampler.grid.origin_s is None:
        raise no_readable_time()
    return decoder.first_layout, decoder.sampler


def no_readable_time() -> PvinetError:
    """The error for a table in which no row can be placed."""
    return PvinetError("No row has a readable time. Name the right column with --time-column, or give --rate.")
