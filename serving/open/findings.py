"""A result's tables as columns on disk, from which any stretch is given at once, be it a breath or a week."""

import json
import math
from collections.abc import Sequence
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvinet.errors import PvinetError
from rulebased.labels import ALARMS, EXCLUSIONS, INTERACTIONS, KEY_POINTS, KINDS
from serving.open.columns import Columns
from serving.web.values import numbers, records

_NUMBERS = (
    *("pip_mbar", "peep_mbar", "vti_ml", "vte_ml", "leak_percent"),
    *("trigger_delay_s", "cycling_delay_s", "effort_peak_mbar"),
)
_BIN_WIDTHS_S = (10, 30, 60, 120, 300, 600, 1200, 1800, 3600, 7200, 21600, 86400)
# The page asks for three times what it shows.
_MOST_BINS = 450
# A bin holds about ten breaths at least.
_NARROWEST_BIN_S = {"neonatal": 10, "adult": 30}
_STRIP_BINS = 1500


class Findings:
    """The result in `folder`. Its columns are copied to `cache` once, in a form that needs no parsing."""

    def __init__(self, folder: Path, cache: Path) -> None:
        try:
            self.summary: dict[str, Any] = json.loads((folder / "summary.json").read_bytes())
            self.classes = list(self.summary["interactions"])
            self._event_labels = ["inflation", "effort", *self.classes, *self.summary["excluded_s"]]
            flags = ["artefact", *self.classes, *(f"p_{label}" for label in self.classes)]
            names = ["start_s", "end_s", "kind", *(f"{point}_s" for point in KEY_POINTS), *_NUMBERS, *flags, "reviewed"]
            self.breaths = Columns(folder / "breaths.csv", cache, names, {"kind": KINDS})
            self._events = Columns(
                folder / "events.csv", cache, ["start_s", "end_s", "label"], {"label": self._event_labels}
            )
            alarms = pd.read_csv(folder / "alarms.csv", dtype={"reason": str}).sort_values("start_s")
            alarms["end_s"] = alarms["end_s"].fillna(self.summary["duration_s"])
            self.alarms = alarms.astype(object).where(alarms.notna(), None).to_dict("records")
        except (ValueError, KeyError, TypeError) as error:
            raise PvinetError(
                f"The result in {folder} is damaged ({error}). Delete that folder, and run again."
            ) from None

    @property
    def start_time(self) -> str | None:
        """Without its zone, because the page shows the clock on the unit's wall."""
        stamp = self.summary["input"]["start_time"]
        return stamp and datetime.fromisoformat(stamp).replace(tzinfo=None).isoformat(timespec="milliseconds")

    @cached_property
    def unscored(self) -> list[dict[str, Any]]:
        """The events that mark time which the detector left out."""
        return self.events(0, np.inf, EXCLUSIONS)

    def cycles(self, from_s: float, to_s: float) -> list[dict[str, Any]]:
        """The breaths that reach into a stretch."""
        breaths = self.breaths.read()
        rows = slice(np.searchsorted(breaths["end_s"], from_s), np.searchsorted(breaths["start_s"], to_s))
        found = records({name: values[rows] for name, values in breaths.items()})
        return [breath | {"kind": KINDS[int(breath["kind"])]} for breath in found]

    def events(self, from_s: float, to_s: float, labels: Sequence[str] | None = None) -> list[dict[str, Any]]:
        """The events that reach into a stretch, or only those with some labels."""
        start, end, code = self._events.read().values()
        codes = [at for at, label in enumerate(self._event_labels) if labels is None or label in labels]
        near = (end >= from_s) & (start <= to_s)
        rows = np.flatnonzero(near if labels is None else near & np.any([code == at for at in codes], axis=0))
        rows = rows[np.isfinite(code[rows])]
        return [
            {"start_s": start_s, "end_s": end_s, "label": self._event_labels[int(at)]}
            for start_s, end_s, at in zip(start[rows].tolist(), end[rows].tolist(), code[rows].tolist(), strict=True)
        ]

    def spans(self, label: str) -> np.ndarray:
        """Start and end of all that is counted under a name: a class, kind, alarm, exclusion or `asynchronous`."""
        if label in ALARMS:
            episodes = [(alarm["start_s"], alarm["end_s"]) for alarm in self.alarms if alarm["label"] == label]
            return np.array(episodes, float).reshape(-1, 2)
        if label in self.summary["excluded_s"]:
            start, end, code = self._events.read().values()
            chosen = code == self._event_labels.index(label)
        else:
            breaths = self.breaths.read()
            start, end, chosen = breaths["start_s"], breaths["end_s"], self._chosen(label, breaths)
        return np.column_stack([start[chosen], end[chosen]])

    def strip(self, label: str) -> list[int]:
        """How many of `spans` start in each equal part of the whole recording."""
        whole = (0, max(self.summary["duration_s"], 1))
        return np.histogram(self.spans(label)[:, 0], _STRIP_BINS, whole)[0].tolist()

    def trends(self, from_s: float, to_s: float) -> dict[str, Any]:
        """Medians and shares in bins of a round length, which start at its multiples so that panning moves none."""
        duration_s = self.summary["duration_s"]
        asked_s = min(to_s - from_s, 3 * duration_s)
        from_s, to_s = max(from_s, 0), min(max(to_s, from_s, 0), duration_s)
        least_s = max(asked_s / _MOST_BINS, _NARROWEST_BIN_S.get(self.summary["population"], 10))
        width_s = next((width for width in _BIN_WIDTHS_S if width >= least_s), math.ceil(least_s))
        edges = width_s * np.arange(from_s // width_s, max(math.ceil(to_s / width_s), from_s // width_s) + 1)
        breaths = self.breaths.read()
        firsts = np.searchsorted(breaths["start_s"], edges)
        here = {name: values[firsts[0] : firsts[-1]] for name, values in breaths.items()}
        firsts, scored = firsts - firsts[0], here["artefact"] == 0
        inflations = scored & (here["kind"] != KINDS.index("unassisted"))

        def total(values: np.ndarray) -> np.ndarray:
            return np.where(np.diff(firsts) > 0, np.add.reduceat(np.append(values, 0), firsts)[:-1], 0)

        def ratio(part: np.ndarray, whole: np.ndarray, factor: int = 100) -> list[float | None]:
            return numbers(factor * total(part) / np.where(whole > 0, whole, np.nan))

        def median(values: np.ndarray) -> list[float | None]:
            known = inflations & np.isfinite(values)
            bins = map(np.sort, np.split(values[known], np.cumsum(total(known))[:-1]))
            middles = [
                (each[len(each) // 2] + each[(len(each) - 1) // 2]) / 2 if len(each) else np.nan for each in bins
            ]
            return numbers(np.array(middles))

        scored_count = total(scored)
        return {
            "start_s": edges[0] + width_s / 2,
            "step_s": width_s,
            "asynchrony": ratio(self._chosen("asynchronous", here), total(inflations)),
            "tidal": median(here["vte_ml"] / (self.summary["options"]["weight_kg"] or 1)),
            "rate": ratio(scored, total(scored * (here["end_s"] - here["start_s"])), 60),
            "leak": median(here["leak_percent"]),
            "shares": {label: ratio(self._chosen(label, here), scored_count) for label in self.classes},
        }

    def _chosen(self, label: str, breaths: dict[str, np.ndarray]) -> np.ndarray:
        if label in self.classes:
            return breaths[label] == 1
        kind, scored = breaths["kind"], breaths["artefact"] == 0
        if label in KINDS:
            return scored & (kind == KINDS.index(label))
        if label != "asynchronous":
            raise PvinetError(f"This result has no class '{label}'. Choose one from the list.")
        flagged = np.any([breaths[name] == 1 for name in INTERACTIONS], axis=0)
        return scored & flagged & (kind != KINDS.index("unassisted"))
