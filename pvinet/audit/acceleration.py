"""An accelerometer's signal as vibration and sustained acceleration per minute (Belteki 2023, section 5.4.3)."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import constants, signal

from pvinet.errors import PvinetError
from pvinet.options import check_range
from pvinet.recording import Signals
from rulebased.intervals import runs

_CUT_OFF_HZ, _ORDER = 0.5, 3
# The filter needs a few periods of its cut-off to settle.
_SHORTEST_RUN_S = 10
_FEWEST_SECONDS_OF_MINUTE = 30
# A median this close to 1 g is gravity; one this close to 0 shows that the logger has taken it out.
_GRAVITY_TOLERANCE = 0.25
_UNITS = {"m/s2": 1.0, "ms-2": 1.0, "m/s/s": 1.0, "m/sec2": 1.0, "g": constants.g, "mg": constants.g / 1000}
_AXES = "xyz"


def split_acceleration(acceleration: ArrayLike, rate_hz: float, start_s: float = 0) -> pd.DataFrame:
    """Per minute, the median size of vibration (above 0.5 Hz) and of sustained acceleration (below), in m/s².

    Departures: gravity is the median vector rather than 9.81 m/s² along Z, so the sensor may be mounted at any fixed
    angle; and the third-order Butterworth filter runs both ways, so that the two parts add up to the signal.

    Args:
        acceleration: A row of X, Y and Z per sample, in m/s², with or without gravity. NaN is missing.
        rate_hz: Samples a second.
        start_s: The time of the first sample. Minutes start at multiples of 60 s, and need 30 s of signal.

    >>> shaking = np.outer(np.sin(np.arange(6000) * 0.7), [0, 0, 2]) + [0, 0, 9.81]
    >>> split_acceleration(shaking, 100)[["vibration_m_s2", "sustained_m_s2"]].round(1).values.tolist()
    [[1.4, 0.0]]
    """
    check_range("sampling rate of acceleration", rate_hz, 5, 20_000, "Hz")
    values = np.asarray(acceleration, float)
    if values.ndim != 2 or values.shape[1] != len(_AXES):
        raise PvinetError("Give acceleration as one row per sample, with three columns: X, Y and Z.")
    gravity = _median_vector(values)
    size_g = np.linalg.norm(gravity) / constants.g
    if size_g > _GRAVITY_TOLERANCE:
        if abs(size_g - 1) > _GRAVITY_TOLERANCE:
            raise PvinetError(
                f"The median acceleration is {size_g:.2f} g, which is neither gravity nor rest. Check its unit, and "
                "that the sensor was fixed in one position."
            )
        values = values - gravity
    sustained = np.full(values.shape, np.nan)
    low_pass = signal.butter(_ORDER, _CUT_OFF_HZ, fs=rate_hz, output="sos")
    for start, end in runs(np.isfinite(values).all(axis=1)):
        if end - start >= _SHORTEST_RUN_S * rate_hz:
            padding = int(_SHORTEST_RUN_S * rate_hz) - 1
            sustained[start:end] = signal.sosfiltfilt(low_pass, values[start:end], 0, "even", padding)

    sizes = {}
    for name, part in (("vibration", values - sustained), ("sustained", sustained)):
        sizes[f"{name}_m_s2"] = np.linalg.norm(part, axis=1)
        sizes |= {f"{name}_{axis}_m_s2": np.abs(part[:, index]) for index, axis in enumerate(_AXES)}
    minutes = pd.DataFrame(sizes).groupby((start_s + np.arange(len(values)) / rate_hz) // 60 * 60)
    enough = minutes["vibration_m_s2"].count() >= _FEWEST_SECONDS_OF_MINUTE * rate_hz
    return minutes.median()[enough].rename_axis("start_s").reset_index()


def acceleration_of(signals: Signals, axes: Sequence[str] = (), unit: str | None = None) -> tuple[np.ndarray, float]:
    """The three axes of a file in m/s², and their rate."""
    names = list(axes) or _find_axes(list(signals.channels))
    if len(set(names)) != len(_AXES) or any(name not in signals.channels for name in names):
        raise PvinetError(
            "Name the accelerometer's three columns in the order X, Y, Z with --axes, such as --axes ax,ay,az. "
            f"The file has: {', '.join(signals.channels)}."
        )
    channels = [signals.channels[name] for name in names]
    if len({(channel.rate_hz, len(channel.values), "" if unit else channel.unit) for channel in channels}) > 1:
        raise PvinetError("The three axes differ in rate, length or unit. Check --axes.")
    values = np.column_stack([channel.values for channel in channels])
    return values * _to_m_per_s2(unit or channels[0].unit, values), channels[0].rate_hz


def _find_axes(names: list[str]) -> list[str]:
    """Phones log gyroscope and compass as X, Y and Z too, so names that speak of acceleration come first."""
    for candidates in ([name for name in names if re.search("acc|gforce|^(a|gf)_?[xyz]$", name, re.I)], names):
        found = [
            [name for name in candidates if re.search(rf"{axis}$|(?<![a-z]){axis}(?![a-z])", name, re.I)]
            for axis in _AXES
        ]
        if all(len(matches) == 1 for matches in found):
            return [matches[0] for matches in found]
    return []


def _to_m_per_s2(unit: str, values: np.ndarray) -> float:
    key = re.sub(r"[\s^]", "", unit.lower().replace("²", "2"))
    if key in _UNITS:
        return _UNITS[key]
    # Gravity is a known size, and so tells the unit. Without gravity, a median near zero tells nothing.
    size = np.linalg.norm(_median_vector(values))
    for factor in () if unit else set(_UNITS.values()):
        if abs(size * factor / constants.g - 1) < _GRAVITY_TOLERANCE / 2:
            return factor
    raise PvinetError("The unit of acceleration is not clear. Give --acceleration-unit m/s2, g or mg.")


def _median_vector(values: np.ndarray) -> np.ndarray:
    complete = values[np.isfinite(values).all(axis=1)]
    if not len(complete):
        raise PvinetError("No sample of acceleration has all three axes. Check the file and --axes.")
    return np.median(complete, axis=0)
