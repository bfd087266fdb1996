"""Signs that what was read is not airway pressure and flow. Only strong evidence refuses a recording."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from pvinet.errors import PvinetError
from pvinet.options import ReadOptions
from pvinet.recording import Chunk, Tally
from rulebased.labels import RATE_HZ

# The sign of flow is judged in windows that hold a breath or more of any patient, over the first ten minutes.
WINDOW_SAMPLES = 5 * RATE_HZ
MOST_WINDOWS = 120
# Breathing through a CPAP circuit also lowers pressure in inspiration, but by less than this.
INFLATION_MBAR = 5.0
LARGE_INFLATION_MBAR = 10.0
# Above 3 Hz, inertia and the delay between the sensors decide the phase of flow.
MOST_SWINGS = 15


class Vote(NamedTuple):
    """What a window says of the sign of flow: +1 right, -1 inverted, 0 nothing. A `hint` earns only a note."""

    sign: int
    hint: int


def checked(chunks: Iterator[Chunk], tally: Tally, options: ReadOptions) -> Iterator[Chunk]:
    """Pass chunks on, and raise if flow is inverted or if the recording turns out to be empty or flat."""
    lowest, highest = np.full(2, np.nan), np.full(2, np.nan)
    votes: list[Vote] = []
    for chunk in chunks:
        if not (highest > lowest).all():
            lowest = np.fmin(lowest, [np.fmin.reduce(chunk.pressure), np.fmin.reduce(chunk.flow)])
            highest = np.fmax(highest, [np.fmax.reduce(chunk.pressure), np.fmax.reduce(chunk.flow)])
        if options.inspiration is None and len(votes) < MOST_WINDOWS:
            votes += islice(_votes(chunk), MOST_WINDOWS - len(votes))
            _check_sign(votes if len(votes) >= MOST_WINDOWS / 5 else [])
        yield chunk
    _check_sign(votes)
    hints = [vote.hint for vote in votes]
    if hints.count(-1) >= max(2, len(hints) / 2) and hints.count(-1) > 3 * hints.count(1):
        tally.notes.append(
            "Pressure tends to fall as flow rises, as on CPAP or with strong efforts. Look at a plot: "
            "if flow is inverted instead, add --inspiration negative."
        )
    for role, low in zip(("pressure", "flow"), lowest, strict=True):
        if np.isnan(low):
            raise PvinetError(f"The {role} column holds no usable values. Check --{role}-column and --{role}-unit.")
    # Filtering leaves rounding errors on a constant.
    flat = highest - lowest < 1e-9
    if flat.all():
        raise PvinetError(
            f"The recording is flat: pressure stays at {lowest[0]:g} mbar and flow at {lowest[1]:g} L/min. "
            "Check that the sensors were connected, or choose other columns with --pressure-column and --flow-column."
        )
    tally.notes += [f"{role} never changes. Check its sensor." for role in np.array(["Pressure", "Flow"])[flat]]


def check_possible(impossible_rows: int, rows: int) -> None:
    """Refuse signals that are often beyond what an airway can have."""
    if impossible_rows > max(10, 0.1 * rows):
        raise PvinetError(
            f"In {impossible_rows:,} of {rows:,} rows, pressure or flow is beyond what an airway can have. "
            "Check the units, and correct them with --pressure-unit or --flow-unit; or give --decimal."
        )


def _votes(chunk: Chunk) -> Iterator[Vote]:
    """The sign in each window that has a signal."""
    count = len(chunk.flow) // WINDOW_SAMPLES
    pressure, flow = (
        signal[: count * WINDOW_SAMPLES].reshape(count, WINDOW_SAMPLES) for signal in (chunk.pressure, chunk.flow)
    )
    for window in np.flatnonzero((np.ptp(flow, axis=1) > 0) & (np.ptp(pressure, axis=1) >= 0)):
        yield Vote(_sign(pressure[window], flow[window]), _hint(pressure[window], flow[window]))


def _check_sign(votes: list[Vote]) -> None:
    signs = [vote.sign for vote in votes]
    against = signs.count(-1)
    if against >= 2 and against >= 0.3 * len(signs) and against > 9 * signs.count(1):
        raise PvinetError(
            "Flow seems inverted: gas leaves the patient while pressure rises. If inspiration is negative in this "
            "file, add --inspiration negative. If the sign is right, add --inspiration positive."
        )


def _hint(pressure: np.ndarray, flow: np.ndarray) -> int:
    """Whether pressure and flow change together over 80 ms. A ventilator's edges decide that, however small."""
    rise, gain = pressure[8:] - pressure[:-8], flow[8:] - flow[:-8]
    together = rise @ gain
    return int(np.sign(together)) if abs(together) > 0.3 * np.linalg.norm(rise) * np.linalg.norm(gain) else 0


def _sign(pressure: np.ndarray, flow: np.ndarray) -> int:
    """+1 if pressure drives positive flow and volume, -1 if negative, 0 if the window does not tell.

    Pressure is fitted as resistance x flow + elastance x volume, with a trend for leak and offset. On CPAP the first
    term is negative too, because the patient draws on the circuit, but pressure does not follow volume.
    """
    low, high = np.sort(pressure)[[len(pressure) // 20, -len(pressure) // 20]]
    swings = np.count_nonzero(np.diff(pressure > (low + high) / 2)) / 2
    if high - low < INFLATION_MBAR or swings > MOST_SWINGS:
        return 0
    ramp = np.linspace(-1, 1, len(flow))
    terms = np.array([flow, np.cumsum(flow), pressure])
    terms -= terms.mean(axis=1, keepdims=True)
    terms -= np.outer(terms @ ramp / (ramp @ ramp), ramp)
    spread = terms.std(axis=1)
    if spread.min() < 1e-9:
        return 0
    terms /= spread[:, None]
    weights = np.linalg.lstsq(terms[:2].T, terms[2])[0]
    explained = np.var(weights @ terms[:2])
    for sign in (1, -1):
        by_flow, by_volume = sign * weights
        follows_volume = by_volume > 0.35 or (high - low > LARGE_INFLATION_MBAR and by_volume > -0.1)
        if explained > 0.5 and by_flow > 0.1 and follows_volume:
            return sign
    return 0
