"""A result's tables as columns on disk, from which any stretch is given at once, be it a breath or a week."""

import json
import math
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvinet.errors import PvinetError
from pvinet.io.writing.files import replacing
from rulebased.labels import ALARMS, INTERACTIONS, KEY_POINTS, KINDS
from serving.open.cache import kept_file
from serving.web.values import numbers, records

_NUMBERS = (
    *("pip_mbar", "peep_mbar", "vti_ml", "vte_ml", "leak_percent"),
    *("trigger_delay_s", "cycling_delay_s", "effort_peak_mbar"),
)
_ROWS_AT_ONCE = 20_000
_BIN_WIDTHS_S = (10, 30, 60, 120, 300, 600, 1200, 1800, 3600, 7200, 21600, 86400)
_MOST_BINS = 450
# A bin holds about ten breaths at least.
_NARROWEST_BIN_S = {"neonatal": 10, "adult": 30}
_STRIP_BINS = 1500


class Findings:
    """The result in `folder`. Its columns are written to `cache` once, and afterwards mapped rather than read."""

    def __init__(self, folder: Path, cache: Path) -> None:
        self._folder = folder
        try:
            self.summary: dict[str, Any] = json.loads((folder / "summary.json").read_bytes())
            self.classes = list(self.summary["interactions"])
            self._event_labels = ["inflation", "effort", *self.classes, *self.summary["excluded_s"]]
            flags = ["artefact", *self.classes, *(f"p_{label}" for label in self.classes)]
            names = ["start_s", "end_s", "kind", *(f"{point}_s" for point in KEY_POINTS), *_NUMBERS, *flags, "reviewed"]
            self.breaths = _columns(folder / "breaths.csv", cache, names, {"kind": KINDS})
            self._events = _columns(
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

    def verdicts(self) -> pd.DataFrame:
        """The columns of the breaths that the checked index needs."""
        wanted = {
            "start_s",
            "end_s",
            "kind",
            "artefact",
            "detected",
            *self.classes,
            *(f"p_{name}" for name in self.classes),
        }
        return pd.read_csv(self._folder / "breaths.csv", usecols=lambda name: name in wanted)

    def cycles(self, from_s: float, to_s: float) -> list[dict[str, Any]]:
        """The breaths that reach into a stretch."""
        rows = slice(np.searchsorted(self.breaths["end_s"], from_s), np.searchsorted(self.breaths["start_s"], to_s))
        found = records({name: values[rows] for name, values in self.breaths.items()})
        return [breath | {"kind": KINDS[int(breath["kind"])]} for breath in found]

    def events(self, from_s: float, to_s: float, labels: Sequence[str] | None = None) -> list[dict[str, Any]]:
        """The events that reach into a stretch, or only those with some labels."""
        start, end, code = self._events.values()
        codes = [at for at, label in enumerate(self._event_labels) if labels is None or label in labels]
        rows = np.flatnonzero((end >= from_s) & (start <= to_s))
        rows = rows[np.isin(code[rows], codes)]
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
            start, end, code = self._events.values()
            chosen = code == self._event_labels.index(label)
        else:
            start, end, chosen = self.breaths["start_s"], self.breaths["end_s"], self._chosen(label, slice(None))
        return np.column_stack([start[chosen], end[chosen]])

    def strip(self, label: str) -> list[int]:
        """How many of `spans` start in each equal part of the whole recording."""
        whole = (0, max(self.summary["duration_s"], 1))
        return np.histogram(self.spans(label)[:, 0], _STRIP_BINS, whole)[0].tolist()

    def trends(self, from_s: float, to_s: float) -> dict[str, Any]:
        """Medians and shares in bins of a round length, which start at its multiples so that panning moves none."""
        from_s, to_s = max(from_s, 0), min(max(to_s, from_s, 0), self.summary["duration_s"])
        least_s = max((to_s - from_s) / _MOST_BINS, _NARROWEST_BIN_S.get(self.summary["population"], 10))
        width_s = next((width for width in _BIN_WIDTHS_S if width >= least_s), math.ceil(least_s))
        edges = width_s * np.arange(from_s // width_s, max(math.ceil(to_s / width_s), from_s // width_s) + 1)
        rows = slice(*np.searchsorted(self.breaths["start_s"], edges[[0, -1]]))
        here = {name: values[rows] for name, values in self.breaths.items()}
        bins = np.searchsorted(edges, here["start_s"], "right") - 1
        scored = here["artefact"] == 0
        inflations = scored & (here["kind"] != KINDS.index("unassisted"))

        def total(values: np.ndarray) -> np.ndarray:
            return np.bincount(bins, values, len(edges) - 1)

        def ratio(part: np.ndarray, whole: np.ndarray) -> list[float | None]:
            return numbers(total(part) / np.where(total(whole) > 0, total(whole), np.nan))

        def median(values: np.ndarray) -> list[float | None]:
            medians = pd.Series(values[inflations]).groupby(bins[inflations]).median()
            return numbers(medians.reindex(range(len(edges) - 1)).to_numpy(float))

        return {
            "start_s": edges[0] + width_s / 2,
            "step_s": width_s,
            "asynchrony": ratio(100 * self._chosen("asynchronous", rows), inflations),
            "tidal": median(here["vte_ml"] / (self.summary["options"]["weight_kg"] or 1)),
            "rate": ratio(60 * scored, scored * (here["end_s"] - here["start_s"])),
            "leak": median(here["leak_percent"]),
            "shares": {label: ratio(100 * self._chosen(label, rows), scored) for label in self.classes},
        }

    def _chosen(self, label: str, rows: slice) -> np.ndarray:
        if label in self.classes:
            return self.breaths[label][rows] == 1
        kind, scored = self.breaths["kind"][rows], self.breaths["artefact"][rows] == 0
        if label in KINDS:
            return scored & (kind == KINDS.index(label))
        if label != "asynchronous":
            raise PvinetError(f"This result has no class '{label}'. Choose one from the list.")
        flagged = np.any([self._chosen(name, rows) for name in INTERACTIONS], axis=0)
        return scored & flagged & (kind != KINDS.index("unassisted"))


def _columns(table: Path, cache: Path, names: list[str], words: dict[str, Sequence[str]]) -> dict[str, np.ndarray]:
    """Columns of a CSV file as numbers. Those in `words` become positions in a list, and absent ones NaN."""
    path = kept_file(cache, table.stem, [table], names, words).with_suffix(".npy")
    if not path.exists():
        with table.open("rb") as file:
            count = sum(not line.isspace() for line in file) - 1
        with replacing(path) as scratch:
            columns, done = np.lib.format.open_memmap(scratch, "w+", float, (len(names), count)), 0
            for piece in _pieces(table, names, words):
                columns[:, done : done + len(piece)], done = piece.T, done + len(piece)
            del columns  # Windows renames no file that is mapped
    return dict(zip(names, np.asarray(np.load(path, mmap_mode="r")), strict=True))


def _pieces(table: Path, names: list[str], words: dict[str, Sequence[str]]) -> Iterator[np.ndarray]:
    with pd.read_csv(table, usecols=lambda name: name in names, chunksize=_ROWS_AT_ONCE) as pieces:
        for piece in pieces:
            for name, known in words.items():
                piece[name] = piece[name].map({word: at for at, word in enumerate(known)})
            yield piece.reindex(columns=names).to_numpy(float)
