"""The `rules` detector: `rulebased` behind the detector interface, and its thresholds from a user's file."""

from pathlib import Path
from typing import Any

import numpy as np

from pvinet.errors import PvinetError
from pvinet.options import check_choice
from pvinet.pipeline.detector import Findings, Window
from pvinet.resources import read_config
from rulebased import interactions
from rulebased.labels import POPULATIONS
from rulebased.marker import Marker
from rulebased.reader import SpanReader
from rulebased.thresholds import THRESHOLDS, Thresholds

# What a threshold may be, by the end of its name.
_RANGES = {"_s": (0.01, 1), "_share": (0.01, 1), "_mbar": (0.05, 20), "_l_per_min": (0.01, 30)}


class RulesDetector:
    """See `pvinet.pipeline.detector.Detector`."""

    def __init__(self, population: str, thresholds: Thresholds) -> None:
        self._thresholds = thresholds
        self._marker = Marker(population, thresholds)
        self._reader = SpanReader(population, thresholds)
        self._rules = interactions.Rules(population, thresholds)
        self.before = self.after = self._reader.context

    def mark(self, pressure: np.ndarray, flow: np.ndarray) -> np.ndarray:
        return self._marker.push(pressure, flow)

    def finish(self) -> np.ndarray:
        return self._marker.finish()

    def judge(self, window: Window, spans: np.ndarray) -> Findings:
        read = self._reader.read(window.pressure, window.flow, window.marks, spans)
        triggered, margins = self._rules.judge(read.signs, spans)
        return Findings(
            read.key_points,
            interactions.confidence(read.signs["swing_mbar"] / self._thresholds.inflating_mbar),
            triggered,
            interactions.confidence(margins),
            margins >= 1,
            interactions.evidence(read.signs, spans),
            read.effort,
            lambda: read.muscle_pressure,
        )


def load_thresholds(changes: Path | None = None) -> dict[str, Thresholds]:
    """The thresholds of each population, with those of a user's YAML file on top.

    The file's top-level values apply to all patients, and those under `neonatal:` or `adult:` to that population alone.

    >>> load_thresholds()["adult"].mismatch_s
    0.25
    """
    if changes is None:
        return dict(THRESHOLDS)
    if not Path(changes).is_file():
        raise PvinetError(f"There is no file {changes}. Give --thresholds a YAML file, such as: mismatch_s: 0.15")
    own = read_config("thresholds", changes)
    try:
        shared = _checked({name: value for name, value in own.items() if name not in POPULATIONS})
        return {name: THRESHOLDS[name]._replace(**shared | _checked(own.get(name))) for name in POPULATIONS}
    except PvinetError as error:
        raise PvinetError(f"In {changes}: {error}") from None


def _checked(values: Any) -> dict[str, float]:
    if not isinstance(values, dict | None):
        raise PvinetError(f"A population must hold indented `name: value` lines, not {values!r}.")
    checked = {}
    for name, value in (values or {}).items():
        check_choice("threshold", name, Thresholds._fields)
        low, high = next(bounds for ending, bounds in _RANGES.items() if name.endswith(ending))
        if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
            raise PvinetError(f"'{name}' is {value!r}. Give a number from {low:g} to {high:g}.")
        checked[name] = float(value)
    return checked
