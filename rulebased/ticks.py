"""Half-second summaries of pressure and flow, which is all that alarms need of the waveform.

Ticks lie on a grid that starts with the recording, so they do not depend on how the signal arrives.
"""

import math

import numpy as np

from rulebased.cycles import TEMPO
from rulebased.interpreting import plain
from rulebased.kernels import kernel, subroutine
from rulebased.labels import RATE_HZ

TICK = RATE_HZ // 2
TICK_S = TICK / RATE_HZ

# Columns of a tick, in seconds, mbar and L/min. Highs and lows are those of 0.1 s means, which noise hardly moves.
(
    END_S,
    PRESENT,  # 1 if at least half of its samples are; otherwise all that follows is 0
    PRESSURE,
    PRESSURE_LOW,
    PRESSURE_HIGH,
    RISES,  # of pressure, as at the start of an inflation
    FLOW_LOW,
    FLOW_HIGH,
    FLOW_WAVE,  # crest to trough of the sine that varies as much as flow does: 0.1 s means hide an oscillation
    INFLOW,  # mean of the inward part of flow
    OUTFLOW,
    LUNG_INFLOW,  # the same without the leak
    LUNG_OUTFLOW,
    SWING,  # of pressure, from sample to sample
    SLOW_SWING,  # of what is left of pressure without any oscillation
    FLOW_RIPPLES,  # quick turns of flow in a row, as water makes
    PRESSURE_RIPPLES,
    OSCILLATIONS,  # the same for large turns of pressure, as high-frequency ventilation makes
) = range(18)
COLUMNS = OSCILLATIONS + 1

# Added to running means, which would otherwise dwindle into numbers so small that processors slow down.
NOT_QUITE_ZERO = 1e-12
# Volume guarantee turns inflations down to about 2 mbar.
RISE_MBAR = 1.2
_OSCILLATION_MBAR = 2.0
# Half a wave that is faster than any heartbeat: 3.5 Hz for newborns, 2.5 Hz for adults.
_QUICK_SAMPLES = {"neonatal": 14, "adult": 20}
# Turns are counted in flow, in pressure, in pressure without its trend (which shows ripples on a slope), and as
# oscillation. Ringing after an edge and a rough effort make shorter rows of them than these.
_TURNS_IN_A_ROW = (10, 6, 16, 3)
_COUNTED_AS = (FLOW_RIPPLES, PRESSURE_RIPPLES, PRESSURE_RIPPLES, OSCILLATIONS)
_TREND_WEIGHT = 0.44
_DETRENDED_SHARE = 0.3  # of a slow ripple, that is left without the trend
# A ripple must be four standard deviations of white noise, which is this many times its median fourth difference.
_NOISE_MARGIN = 0.7
_STEP = RATE_HZ // 10
# Smoothing twice with this weight leaves half of an inflation, but a thirtieth of an oscillation at 5 Hz.
_SLOW_WEIGHT = 0.06
# Leak is taken to follow pressure, at the ratio of their means over this long (for newborns): a few breaths.
_LEAK_MEMORY_S = 3.0


class Ticker:
    """Summarises consecutive whole ticks."""

    def __init__(self, population: str, ripple_l_per_min: float, ripple_mbar: float) -> None:
        self._sizes = (ripple_l_per_min, ripple_mbar, _DETRENDED_SHARE * ripple_mbar, _OSCILLATION_MBAR)
        self._quick = _QUICK_SAMPLES[population]
        self._leak_weight = TICK_S / (_LEAK_MEMORY_S * TEMPO[population])
        self._state = np.zeros(4)
        self._turning = np.zeros((len(self._sizes), 4))
        self._series = np.empty((len(self._sizes), TICK // 2))
        self._noise, self._trends = np.array(self._sizes[:2]), np.zeros(2)
        self._smoothed = np.zeros(2)

    def push(self, start: int, pressure: np.ndarray, flow: np.ndarray) -> np.ndarray:
        """The ticks of these samples, of which the first is sample `start`. NaN is a missing sample."""
        ticks = empty_ticks(start, len(flow) // TICK)
        _summarise(flow, pressure, self._leak_weight, self._state, ticks)
        memory = self._noise, self._trends, self._turning, self._series
        _count_turns(flow, pressure, self._sizes, self._quick, *memory, ticks)
        _measure_swings(pressure, self._smoothed, ticks)
        return ticks


def empty_ticks(start: int, count: int) -> np.ndarray:
    """Ticks without samples, from sample `start` on."""
    ticks = np.zeros((count, COLUMNS))
    ticks[:, END_S] = np.arange(start + TICK, start + (count + 1) * TICK, TICK) / RATE_HZ
    return ticks


@kernel
def _summarise(
    flow: np.ndarray, pressure: np.ndarray, leak_weight: float, state: np.ndarray, ticks: np.ndarray
) -> None:
    mean_flow, mean_pressure, direction, extreme = state
    for k in range(len(ticks)):
        leak = mean_flow / max(mean_pressure, 1.0)
        low = flow_low = math.inf
        high = flow_high = -math.inf
        count = rises = total = net = gross = lung_gross = squares = 0.0
        for step in range(k * TICK, (k + 1) * TICK, _STEP):
            n = p = f = 0.0
            for i in range(step, step + _STEP):
                if not math.isnan(flow[i]):
                    n, p, f, squares = n + 1, p + pressure[i], f + flow[i], squares + flow[i] * flow[i]
                    gross, lung_gross = gross + abs(flow[i]), lung_gross + abs(flow[i] - leak * pressure[i])
            if n:
                count, total, net, p, f = count + n, total + p, net + f, p / n, f / n
                low, high, flow_low, flow_high = min(low, p), max(high, p), min(flow_low, f), max(flow_high, f)
                turned, direction, extreme = _follow(p, RISE_MBAR, direction, extreme)
                rises += turned and direction > 0
        if 2 * count < TICK:
            continue
        total, net, gross, lung_gross = total / count, net / count, gross / count, lung_gross / count
        tick, lung_net = ticks[k], net - leak * total
        tick[PRESENT], tick[PRESSURE], tick[PRESSURE_LOW], tick[PRESSURE_HIGH], tick[RISES] = 1, total, low, high, rises
        tick[FLOW_LOW], tick[FLOW_HIGH] = flow_low, flow_high
        tick[FLOW_WAVE] = math.sqrt(8 * max(squares / count - net * net, 0.0))
        tick[INFLOW], tick[OUTFLOW] = (gross + net) / 2, (gross - net) / 2
        tick[LUNG_INFLOW], tick[LUNG_OUTFLOW] = (lung_gross + lung_net) / 2, (lung_gross - lung_net) / 2
        mean_flow += leak_weight * (net - mean_flow) + NOT_QUITE_ZERO
        mean_pressure += leak_weight * (total - mean_pressure) + NOT_QUITE_ZERO
    state[0], state[1], state[2], state[3] = mean_flow, mean_pressure, direction, extreme


@kernel
def _measure_swings(pressure: np.ndarray, smoothed: np.ndarray, ticks: np.ndarray) -> None:
    once, twice = smoothed
    for k in range(len(ticks)):
        low, high, slow_low, slow_high = math.inf, -math.inf, twice, twice
        for i in range(k * TICK, (k + 1) * TICK):
            p = pressure[i]
            if not math.isnan(p):
                once = (1 - _SLOW_WEIGHT) * once + (_SLOW_WEIGHT * p + NOT_QUITE_ZERO)
                twice = (1 - _SLOW_WEIGHT) * twice + _SLOW_WEIGHT * once
                # Interpreted, `min` and `max` would take longer than all the rest.
                low, high = p if p < low else low, p if p > high else high
                slow_low, slow_high = twice if twice < slow_low else slow_low, twice if twice > slow_high else slow_high
        if ticks[k, PRESENT]:
            ticks[k, SWING], ticks[k, SLOW_SWING] = high - low, slow_high - slow_low
    smoothed[0], smoothed[1] = once, twice


@kernel
def _count_turns(
    flow: np.ndarray,
    pressure: np.ndarray,
    sizes: tuple[float, float, float, float],
    quick: int,
    noise: np.ndarray,
    trends: np.ndarray,
    turning: np.ndarray,
    series: np.ndarray,
    ticks: np.ndarray,
) -> None:
    """Works on the means of pairs of samples, which halves both noise and time."""
    series, turning, ticks = plain(series), plain(turning), plain(ticks)
    first, second = trends
    for k in range(len(ticks)):
        count = 0
        for i in range(k * TICK, (k + 1) * TICK, 2):
            p = (pressure[i] + pressure[i + 1]) / 2
            if not math.isnan(p):
                first += _TREND_WEIGHT * (p - first) + NOT_QUITE_ZERO
                second += _TREND_WEIGHT * (p - first - second)
                series[0, count] = (flow[i] + flow[i + 1]) / 2
                series[1, count] = series[3, count] = p
                series[2, count] = p - first - second
                count += 1
        for i in range(k * TICK, (k + 1) * TICK, _STEP):
            noise[0], noise[1] = _track_noise(flow, i, noise[0]), _track_noise(pressure, i, noise[1])
        floors = (noise[0], noise[1], 2 * _DETRENDED_SHARE * noise[1], 0.0)
        for row in range(len(sizes)):
            size = max(sizes[row], _NOISE_MARGIN * floors[row])
            direction, extreme, age, in_a_row = turning[row, 0], turning[row, 1], turning[row, 2], turning[row, 3]
            for at in range(count):
                turned, direction, extreme = _follow(series[row, at], size, direction, extreme)
                age += 2
                if turned:
                    in_a_row, age = in_a_row + 1 if age <= quick else 0.0, 0.0
                    ticks[k, _COUNTED_AS[row]] += ticks[k, PRESENT] * (in_a_row >= _TURNS_IN_A_ROW[row])
            turning[row, 0], turning[row, 1], turning[row, 2], turning[row, 3] = direction, extreme, age, in_a_row
    trends[0], trends[1] = first, second


@subroutine
def _track_noise(x: np.ndarray, i: int, median: float) -> float:
    """One step towards the median fourth difference, which breaths and ripples hardly move."""
    difference = abs(x[i] - 4 * x[i + 1] + 6 * x[i + 2] - 4 * x[i + 3] + x[i + 4])
    if math.isnan(difference):
        return median
    return max(median * (1.05 if difference > median else 1 / 1.05), 1e-3)


@subroutine
def _follow(value: float, size: float, direction: float, extreme: float) -> tuple[bool, float, float]:
    """Whether a signal has just come back by `size` from its latest extreme; then its direction and extreme."""
    if direction > 0:
        return (True, -1.0, value) if value < extreme - size else (False, 1.0, value if value > extreme else extreme)
    return (True, 1.0, value) if value > extreme + size else (False, -1.0, value if value < extreme else extreme)
