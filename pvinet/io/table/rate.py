"""The sampling rate, from the first time stamps."""

import numpy as np

from pvinet.errors import PvinetError

USUAL_RATES_HZ = np.array(
    [1, 10, 20, 25, 30, 31.25, 32, 40, 50, 60, 62.5, 64, 75, 80, 100, 120, 125, 128, 150, 160, 200, 240, 250, 256, 300,
     333 + 1 / 3, 360, 400, 500, 512, 600, 800, 1000, 1024, 2000, 2048, 2500, 4000, 4096, 5000, 8000, 10_000, 20_000]
)  # fmt: skip
# The stamps decide at the first of these counts at which they are clear: even ones at once, coarse ones late.
ROWS_TO_DECIDE = (16, 100, 400, 1_600, 6_400, 25_600)
# Uneven stamps must span this long and tick this often. Whole seconds may tick less often.
_ENOUGH_S, _ENOUGH_TICKS = 0.9, 32
_LONG_ENOUGH_S, _FEWEST_TICKS = 12.0, 8
# Stamps that give a rate this near to another agree with it.
SAME_RATE = 0.03
# Times of arrival decide once their scatter is this share of the time that they span.
_CLEAR, _UNCLEAR = 0.02, 0.15
_ARRIVALS_TO_DECIDE = (128, 256, 384, 512, 768, 1_024, 1_536, 2_048, 3_072, 4_096, 6_144)


def estimate_rate(times: np.ndarray, final: bool) -> tuple[float, int] | None:
    """The rate in Hz and the number of rows that settled it, or None if more rows are needed."""
    for count in ROWS_TO_DECIDE:
        if len(times) < count and not final:
            return None
        head = times[:count]
        steps = np.diff(head)
        # Stamps rounded to a millisecond can look even for a few rows at rates such as 1024 Hz.
        if are_even(steps) and (steps[0] > 0.0035 or count >= 400):
            return _usual((len(head) - 1) / (head[-1] - head[0]), 0.001), count
        if len(times) < count or (count > ROWS_TO_DECIDE[0] and _are_enough(steps[steps != 0])):
            break
    return _uneven_rate(head), count


def confirm_rate(times: np.ndarray, usual_hz: float, final: bool) -> tuple[float, int] | None:
    """Like `estimate_rate`, for a format whose usual rate stands unless the stamps clearly show another."""
    try:
        found = estimate_rate(times, final)
    except PvinetError:
        return usual_hz, len(times)
    if found is None:
        return None
    rate_hz, count = found
    # Rows that are repeated, or that each hold one of the signals, still tick at the usual rate.
    ticks = np.unique(times[:count])
    ticking = len(ticks) > 1 and abs(float(np.median(np.diff(ticks))) * usual_hz - 1) < SAME_RATE / 3
    repeats = ticking and rate_hz > 1.5 * usual_hz
    return usual_hz if repeats or abs(rate_hz / usual_hz - 1) < SAME_RATE else rate_hz, count


def arrival_rate(times: np.ndarray, usual_hz: float, break_s: float, final: bool) -> tuple[float, int] | None:
    """Like `confirm_rate`, from times of arrival. They are infinite in rows that have no stamp."""
    for count in _ARRIVALS_TO_DECIDE:
        if len(times) < count and not final:
            return None
        period_s, doubt = _arrival_period(times[:count], 1 / usual_hz, break_s)
        if doubt < _CLEAR or len(times) < count:
            break
    if not 0.001 <= period_s <= 0.05:
        return usual_hz, count
    for rate_hz in (usual_hz, 2 * usual_hz):
        if abs(period_s * rate_hz - 1) < max(SAME_RATE, min(doubt, _UNCLEAR)):
            return rate_hz, count
    # Serial protocols count in milliseconds.
    whole_ms = round(period_s * 1000)
    rate_hz = _usual(1000 / whole_ms if abs(whole_ms / 1000 / period_s - 1) <= doubt else 1 / period_s, _CLEAR / 4)
    # A few stamps that are too far apart for their rows show breaks rather than a slower rate.
    return usual_hz if rate_hz < usual_hz and doubt > _UNCLEAR else rate_hz, count


def _arrival_period(times: np.ndarray, usual_s: float, break_s: float) -> tuple[float, float]:
    """The slope that fits all stretches between breaks, and the share by which it may be wrong."""
    rows = np.flatnonzero(np.isfinite(times))
    if len(rows) < 2:
        return usual_s, np.inf
    times = times[rows] - times[rows[0]]
    lag = max(1, len(rows) // 5) if len(rows) > rows[-1] / 2 else 1
    rough_s = np.quantile((times[lag:] - times[:-lag]) / (rows[lag:] - rows[:-lag]), 0.5, method="lower")
    stretch = np.concatenate([[0], np.cumsum(np.abs(np.diff(times) - np.diff(rows) * rough_s) > break_s)])
    sizes = np.bincount(stretch)
    x, y = (values - (np.bincount(stretch, values) / sizes)[stretch] for values in (rows, times))
    if not x.any():
        return usual_s, np.inf
    period_s = float(x @ y / (x @ x))
    span_s = float(np.ptp(x)) * period_s
    if sizes.max() <= 3:
        return period_s, np.inf
    return period_s, float(np.ptp(y - x * period_s)) / span_s + 1e-4 if span_s > 0.5 else np.inf


def are_even(steps: np.ndarray) -> bool:
    """Within the rounding error of seconds since 1970."""
    return bool(len(steps) and steps[0] > 0 and np.ptp(steps) < 1e-3 * steps[0] + 5e-7)


def _are_enough(ticks_s: np.ndarray) -> bool:
    if len(ticks_s) < _FEWEST_TICKS:
        return False
    tick_s = float(np.median(ticks_s))
    span_s, jitter_s = len(ticks_s) * tick_s, float(np.median(np.abs(ticks_s - tick_s)))
    return span_s >= _LONG_ENOUGH_S or (len(ticks_s) >= _ENOUGH_TICKS and span_s >= max(_ENOUGH_S, 200 * jitter_s))


def refuse_interleaved(table: np.ndarray) -> None:
    """Rows that share each stamp are usually a burst of one signal. If they zigzag, they are several recordings."""
    lengths = np.diff(np.flatnonzero(np.diff(table[0])))
    if len(lengths) < _ENOUGH_TICKS / 2 or lengths.min() != lengths.max() or lengths[0] == 1:
        return
    values, lag = table[1:], lengths[0]
    if np.nansum(np.abs(np.diff(values))) > 3 * np.nansum(np.abs(values[:, lag:] - values[:, :-lag])) > 0:
        raise PvinetError(f"Each time has {lag} rows that do not continue each other. Save one recording to a file.")


def _uneven_rate(times: np.ndarray) -> float:
    steps = np.diff(times)
    ticks = np.flatnonzero(steps) + 1
    if len(ticks) < 2 and (len(times) != 2 or not len(ticks)):
        raise PvinetError("The time stamps are too few, or do not advance. Give the samples a second with --rate.")
    step_s = float(np.median(steps))
    if step_s > 1e-7 and np.mean(steps == 0) < 0.1:
        # Rows are missing or repeated, but those that are there lie on one grid.
        multiples = steps / step_s
        if (
            np.mean(np.abs(multiples - 1) < 0.01) > 0.6
            and np.mean(np.abs(multiples - np.rint(multiples)) < 0.01) > 0.99
        ):
            return _usual(1 / step_s, 0.005)
    # Differences over many rows average jitter out, and their median ignores a gap or a wild stamp.
    lag = max(1, len(ticks) // 5)
    periods_s = (times[ticks[lag:]] - times[ticks[:-lag]]) / (ticks[lag:] - ticks[:-lag]) if len(ticks) > 1 else steps
    period_s = float(np.median(periods_s))
    if period_s < 1e-7 or np.mean(periods_s <= 0) > 0.3:
        raise PvinetError("The rows are not in order of time. Sort them from earliest to latest.")
    alike = periods_s[np.abs(periods_s / period_s - 1) < 0.1]
    return _usual(1 / float(alike.mean() if len(alike) else period_s), 0.02)


def _usual(rate_hz: float, tolerance: float) -> float:
    """A round rate if one is near. What error remains, the time grid corrects as it would a drifting clock."""
    nearest = float(USUAL_RATES_HZ[np.argmin(np.abs(USUAL_RATES_HZ - rate_hz))])
    return nearest if abs(nearest - rate_hz) <= tolerance * rate_hz else float(f"{rate_hz:.6g}")
