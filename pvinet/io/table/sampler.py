"""From the rows of any table to samples, and an account of what that took."""

import math
from collections import Counter
from datetime import datetime, timedelta

import numpy as np

from pvinet.errors import PvinetError
from pvinet.io.table.arrivals import ArrivalGrid, StampLines
from pvinet.io.table.grid import CLOCK_SET_GAP_S, LONGEST_FILL_S, TimeGrid, beyond_span
from pvinet.io.table.layout import Layout
from pvinet.io.table.runs import Run, RunBuilder
from pvinet.io.table.stamps import DAY_S
from pvinet.options import MAX_RATE_HZ, MIN_RATE_HZ
from pvinet.recording import Chunk, as_chunks
from pvinet.resampling import Resampler

# No airway sees more, in mbar and L/min. Larger values are garbled bytes, codes for "no value", or a wrong unit.
POSSIBLE = np.array([[250.0], [900.0]])


class Sampler:
    """Puts rows on an even grid at their own rate. With `waveforms`, they are pressure and flow.

    `grid` knows the rate and the origin. If the recording has blocks, they are those of the first.
    """

    def __init__(self, layout: Layout, *, strict: bool, waveforms: bool) -> None:
        self.grid = self._grid = _grid_for(layout, strict)
        self.rows = 0
        self.impossible = 0
        self.misscaled = 0
        self.overlapping = 0
        self._covered_until_s: float | None = None
        self._layout = self._block = layout
        self._strict = strict
        self._stamp_lines = StampLines() if layout.timing.stamp_line_s else None
        # Where the present block starts, in its samples; where the rows so far end; what earlier blocks needed.
        self._offset = 0
        self._end_s = 0.0
        self._repairs: Counter[str] = Counter()
        self._waveforms = waveforms
        self._builder: RunBuilder | None = None
        self._resampler: Resampler | None = None

    @property
    def start_time(self) -> datetime | None:
        """The clock at the first sample, once it is known."""
        return _start_time(self._layout, self.grid)

    def end_part(self) -> None:
        """Leave out the first rows of the next file if this one has already covered their time."""
        self._covered_until_s = self._grid.reached_s

    def begin_block(self, layout: Layout) -> list[Run]:
        """End the rows so far. Those to come have a rate and a clock of their own."""
        runs = self.push(np.empty((1 + len(layout.signals), 0)), layout, final=True)
        self._repairs = self._all_repairs()
        self._grid, self._block, self._builder = _grid_for(layout, self._strict), layout, None
        if self.grid.origin_s is None:
            self.grid, self._layout = self._grid, layout
        return runs

    def push(self, table: np.ndarray, layout: Layout, final: bool = False) -> list[Run]:
        """Take rows shaped (1 + signals, rows): seconds (NaN for no sample), then values in the file's units."""
        if np.isnan(table[0]).any():
            table = table[:, ~np.isnan(table[0])]
        if self._stamp_lines:
            table = self._stamp_lines.apply(table)
        if self._covered_until_s is not None:
            later = np.flatnonzero(table[0] > self._covered_until_s)
            overlap = int(later[0]) if len(later) else table.shape[1]
            self.overlapping += overlap
            table, self._covered_until_s = table[:, overlap:], None if len(later) else self._covered_until_s
        self.rows += table.shape[1]
        with np.errstate(over="ignore", invalid="ignore"):
            table[1:] *= np.array([signal.factor for signal in layout.signals])[:, None]
        impossible = np.abs(table[1:]) > (POSSIBLE if self._waveforms else 1e30)
        if impossible.any():
            self.impossible += int(impossible.any(axis=0).sum())
            # A code for "no value" is always the same number, whereas a wrong unit gives many.
            self.misscaled += int(impossible.any(axis=0).sum()) * (len(np.unique(table[1:][impossible])) > 3)
            table[1:][impossible] = np.nan
        numbers, values = self._grid.place(table, final)
        rate_hz = self._grid.rate_hz
        if self._builder is None:
            if self._grid.origin_s is None:
                return []
            check_rate(rate_hz, MIN_RATE_HZ if self._waveforms else 0)
            self._builder = RunBuilder(rate_hz)
            self._offset = math.ceil(self._block_start_s() * rate_hz - 1e-3) if self._grid is not self.grid else 0
        runs = self._builder.push(numbers, values) + (self._builder.finish() if final else [])
        runs = [run._replace(start=run.start + self._offset) for run in runs] if self._offset else runs
        if runs:
            self._end_s = (runs[-1].start + runs[-1].samples.shape[1]) / rate_hz
        return runs

    def _block_start_s(self) -> float:
        first, own = self.start_time, _start_time(self._block, self._grid)
        start_s = (own - first).total_seconds() if first and own else -math.inf
        if beyond_span(start_s, 1) and self._strict:
            raise PvinetError(f"A block starts {start_s / DAY_S:,.0f} days after the first. Export it by itself.")
        if start_s > self._end_s - LONGEST_FILL_S and not beyond_span(start_s, 1):
            return max(start_s, self._end_s)
        self._repairs["undated block"] += 1
        return self._end_s + CLOCK_SET_GAP_S

    def _all_repairs(self) -> Counter[str]:
        return self._repairs + self._grid.repairs + Counter(filled=self._builder.filled if self._builder else 0)

    def resample(self, runs: list[Run]) -> list[Chunk]:
        """Runs of pressure and flow at 100 Hz."""
        chunks = []
        for run in runs:
            self._resampler = self._resampler or Resampler(run.rate_hz, run.start)
            chunks += as_chunks(*self._resampler.push(run.samples))
            if run.ends:
                chunks += as_chunks(*self._resampler.finish())
                self._resampler = None
        return chunks

    def notes(self) -> list[str]:
        """What has been repaired or assumed so far."""
        repairs = self._all_repairs()
        counted = (
            (self.impossible, "Rows with a value that no airway can have, left as missing: {}."),
            (
                repairs["filled"],
                f"Missing samples filled in, {LONGEST_FILL_S * 1000:g} ms at most at a time: {{}}.",
            ),
            (repairs["repeated"] + self.overlapping, "Rows that repeated an earlier time and were merged with it: {}."),
            (
                repairs["daylight saving"],
                "Jumps of one hour in the clock, taken as daylight saving and not as gaps: {}.",
            ),
            (
                repairs["clock set"],
                f"Jumps back of the clock, each marked by a {CLOCK_SET_GAP_S:g} s gap, with time counted on: {{}}.",
            ),
            (
                repairs["undated block"],
                f"Blocks whose clock is missing or goes back, each put {CLOCK_SET_GAP_S:g} s after the last: {{}}.",
            ),
            (
                repairs["long pauses"],
                "Pauses of over an hour: {}. The logger adds to old files, so check that this is all one patient.",
            ),
        )
        return [*self._layout.timing.notes, *(text.format(f"{count:,}") for count, text in counted if count)]


def _grid_for(layout: Layout, strict: bool) -> TimeGrid | ArrivalGrid:
    clock, break_s = layout.timing.clock, layout.timing.break_s
    if break_s and layout.usual_rate_hz:
        return ArrivalGrid(break_s, clock is None or clock.local, layout.rate_hz, layout.usual_rate_hz, strict)
    return TimeGrid(clock, layout.rate_hz, layout.usual_rate_hz, strict)


def _start_time(layout: Layout, grid: TimeGrid | ArrivalGrid) -> datetime | None:
    if layout.timing.anchor is None or grid.origin_s is None:
        return None
    moment, seconds = layout.timing.anchor
    # Seconds since 1970 are not exact to the microsecond as floats.
    start = moment + timedelta(seconds=max(-1e9, min(1e9, grid.origin_s - seconds)))
    error_us = (start.microsecond + 500) % 1000 - 500
    return start - timedelta(microseconds=error_us if abs(error_us) <= 2 else 0)


def check_rate(rate_hz: float, lowest_hz: float) -> None:
    """Refuse a rate at which the signal cannot be a waveform."""
    if not lowest_hz <= rate_hz <= MAX_RATE_HZ or rate_hz <= 0:
        raise PvinetError(
            f"The signal has {rate_hz:g} samples a second, and waveforms need {MIN_RATE_HZ} to {MAX_RATE_HZ:,}. Export "
            "waveforms rather than trends. If the times are in another unit or are wrong, give --time-unit or --rate."
        )
