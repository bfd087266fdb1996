"""From the rows of any table to samples, and an account of what that took."""

from datetime import datetime, timedelta

import numpy as np

from pvinet.errors import PvinetError
from pvinet.io.table.grid import CLOCK_SET_GAP_S, LONGEST_FILL_S, TimeGrid
from pvinet.io.table.layout import Layout
from pvinet.io.table.runs import Run, RunBuilder
from pvinet.options import MAX_RATE_HZ, MIN_RATE_HZ
from pvinet.recording import Chunk, as_chunks
from pvinet.resampling import Resampler

# No airway sees more, in mbar and L/min. Larger values are garbled bytes, codes for "no value", or a wrong unit.
POSSIBLE = np.array([[250.0], [900.0]])


class Sampler:
    """Puts rows on an even grid at their own rate. With `waveforms`, they are pressure and flow."""

    def __init__(self, layout: Layout, *, strict: bool, waveforms: bool) -> None:
        self.grid = TimeGrid(layout.timing.clock, layout.rate_hz, strict)
        self.rows = 0
        self.impossible = 0
        self.misscaled = 0
        self.overlapping = 0
        self._covered_until_s: float | None = None
        self._layout = layout
        self._waveforms = waveforms
        self._builder: RunBuilder | None = None
        self._resampler: Resampler | None = None

    @property
    def start_time(self) -> datetime | None:
        """The clock at the first sample, once it is known."""
        if self._layout.timing.anchor is None or self.grid.origin_s is None:
            return None
        moment, seconds = self._layout.timing.anchor
        # Seconds since 1970 are not exact to the microsecond as floats.
        start = moment + timedelta(seconds=max(-1e9, min(1e9, self.grid.origin_s - seconds)))
        error_us = (start.microsecond + 500) % 1000 - 500
        return start - timedelta(microseconds=error_us if abs(error_us) <= 2 else 0)

    def end_part(self) -> None:
        """Leave out the first rows of the next file if this one has already covered their time."""
        self._covered_until_s = self.grid.reached_s

    def push(self, table: np.ndarray, layout: Layout, final: bool = False) -> list[Run]:
        """Take rows shaped (1 + signals, rows): seconds (NaN for no sample), then values in the file's units."""
        if np.isnan(table[0]).any():
            table = table[:, ~np.isnan(table[0])]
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
        numbers, values = self.grid.place(table, final)
        if self._builder is None:
            if self.grid.origin_s is None:
                return []
            check_rate(self.grid.rate_hz, MIN_RATE_HZ if self._waveforms else 0)
            self._builder = RunBuilder(self.grid.rate_hz)
        return self._builder.push(numbers, values) + (self._builder.finish() if final else [])

    def resample(self, runs: list[Run]) -> list[Chunk]:
        """Runs of pressure and flow at 100 Hz."""
        chunks = []
        for run in runs:
            self._resampler = self._resampler or Resampler(self.grid.rate_hz, run.start)
            chunks += as_chunks(*self._resampler.push(run.samples))
            if run.ends:
                chunks += as_chunks(*self._resampler.finish())
                self._resampler = None
        return chunks

    def notes(self) -> list[str]:
        """What has been repaired or assumed so far."""
        repairs = self.grid.repairs
        counted = (
            (self.impossible, "Rows with a value that no airway can have, left as missing: {}."),
            (
                self._builder.filled if self._builder else 0,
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
        )
        return [*self._layout.timing.notes, *(text.format(f"{count:,}") for count, text in counted if count)]


def check_rate(rate_hz: float, lowest_hz: float) -> None:
    """Refuse a rate at which the signal cannot be a waveform."""
    if not lowest_hz <= rate_hz <= MAX_RATE_HZ or rate_hz <= 0:
        raise PvinetError(
            f"The signal has {rate_hz:g} samples a second, and waveforms need {MIN_RATE_HZ} to {MAX_RATE_HZ:,}. Export "
            "waveforms rather than trends. If the times are in another unit or are wrong, give --time-unit or --rate."
        )
