"""What a few breaths of raw signal look like, measured without a detector and whatever the scale of flow."""

import math
from typing import NamedTuple

import numpy as np

from rulebased.labels import RATE_HZ

# Samples are averaged in blocks, against the steps and noise of the sensors.
_BLOCK = 4
_BLOCK_S = _BLOCK / RATE_HZ
_ML_PER_BLOCK = 1000 / 60 * _BLOCK_S  # at 1 L/min
# Gas moves when flow exceeds this share of its peak.
_MOVING_SHARE = 0.15
# Waves under this share of the large ones are ringing, heartbeats or failed efforts.
_BREATH_SHARE = 0.45
# Anything faster is noise, water or high-frequency oscillation.
_FASTEST_PER_MIN = 180


class Shape(NamedTuple):
    """The last three are correlations of pressure. Inverted flow changes their signs, and nothing else."""

    peak_mbar: float
    swing_mbar: float  # from the usual pressure between breaths to the peaks
    tidal_ml: float  # of the larger breaths, without leak
    moving_s: float  # for which gas moves in, or out, in one of them
    rate_per_min: float
    with_flow: float
    with_volume: float  # positive wherever a ventilator fills a lung
    at_edges: float  # of its steep changes with those of flow


def measure(pressure: np.ndarray, flow: np.ndarray) -> Shape | None:
    """The shape of some seconds of finite samples. None if they hold no whole breath."""
    blocks = len(flow) // _BLOCK
    if blocks * _BLOCK_S < 1:
        return None
    pressure, flow = (signal[: blocks * _BLOCK].reshape(blocks, _BLOCK).mean(axis=1) for signal in (pressure, flow))
    # Gas that does not come back is taken for a leak, which follows pressure.
    driving = np.maximum(pressure, 1)
    lung = flow - flow.sum() / driving.sum() * driving
    near_top = -1 - blocks // 50
    direction = np.sign(lung) * (np.abs(lung) > _MOVING_SHARE * np.sort(np.abs(lung))[near_top])
    moving = np.flatnonzero(direction)
    turns = np.flatnonzero(np.diff(direction[moving])) + 1
    if len(turns) < 3 or np.ptp(flow) < 1e-9:
        return None
    volume = np.cumsum(lung) * _ML_PER_BLOCK
    levels = volume[moving[turns] - 1]
    least = _BREATH_SHARE * np.sort(np.abs(np.diff(levels)))[(len(turns) - 1) * 9 // 10]
    kept = _reversals(levels.tolist(), least)
    if len(kept) < 3:
        return None
    # Only the waves that count: between two breaths there may be many that do not.
    lengths = np.diff(turns)[np.abs(np.diff(levels)) >= least]
    turns, waves = turns[kept], np.abs(np.diff(levels[kept]))
    rate_per_min = 30 * len(waves) / ((moving[turns[-1]] - moving[turns[0]]) * _BLOCK_S)
    if rate_per_min > _FASTEST_PER_MIN:
        return None
    usual, peak = np.sort(pressure)[[blocks * 3 // 10, near_top]]
    swings, rise = pressure - pressure.mean(), pressure[2:] - pressure[:-2]
    return Shape(
        peak,
        peak - usual,
        _middle(waves),
        _middle(lengths) * _BLOCK_S,
        rate_per_min,
        _cosine(swings, flow - flow.mean()),
        _cosine(swings, volume - volume.mean()),
        _cosine(rise * np.abs(rise), flow[2:] - flow[:-2]),
    )


def is_ventilation(shape: Shape) -> bool:
    """Whether a lung is being filled, whichever the sign of flow. Behind a blocked tube, pressure ignores volume."""
    return abs(shape.with_volume) > 0.3 and abs(shape.with_volume + shape.at_edges) > 0.4


def _reversals(levels: list[float], least: float) -> list[int]:
    """The places of the highs and lows that lie at least this far apart."""
    found, rising = [0], levels[1] > levels[0]
    for at, level in enumerate(levels):
        gain = (level - levels[found[-1]]) * (-1 if rising else 1)
        if gain > 0:
            found[-1] = at
        elif -gain >= least:
            found.append(at)
            rising = not rising
    return found


def _middle(values: np.ndarray) -> float:
    return float(np.sort(values)[len(values) // 2])


def _cosine(first: np.ndarray, second: np.ndarray) -> float:
    size = math.sqrt((first * first).sum() * (second * second).sum())
    return float((first * second).sum()) / size if size > 1e-18 else 0.0
