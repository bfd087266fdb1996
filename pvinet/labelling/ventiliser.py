"""Ventiliser's annotation files (Chong, Morley and Belteki, Pediatr Res 2021), which count rows rather than seconds."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pvinet.annotated_set import REVIEWED
from pvinet.errors import PvinetError
from pvinet.evaluation.matching import merge, owning_cycles
from pvinet.io import open_recording, parse_numbers, read_table
from pvinet.io.annotations import intervals_to_table
from pvinet.labelling.adding import Labelling
from pvinet.options import ReadOptions
from pvinet.recording import Recording
from pvinet.shares import percent
from rulebased.labels import KEY_POINTS, RATE_HZ

_COLUMNS = ("index", "pressure_annotations", "flow_annotations")
_BREATH_COLUMNS = ("breath_start", "breath_end", *KEY_POINTS)
_FLOW_POINTS, _PRESSURE_POINTS = KEY_POINTS[:8], KEY_POINTS[8:]
# By Ventiliser's number for a state, the place of its key point in a cycle. Flow state 0 is either hold.
_FLOW_PLACES = np.array([7, 0, 1, 2, 4, 5, 6])
_PRESSURE_PLACES = np.array([3, 0, 1, 2])
_INSPIRATORY_HOLD = 3
# A cycle of this many usual lengths is a stretch that the annotator passed over.
_PASSED_OVER = 6
# Gas flows in soon after nearly every true start. In the wrong recording, it does after fewer than half.
_INFLOW_S, _LEAST_INFLOW_SHARE = 0.15, 0.65


def from_ventiliser(recording: Recording, path: Path, reading: ReadOptions | None = None) -> Labelling:
    """Cycles, inflations and key points from a file of Ventiliser's annotator or pipeline.

    `reading` are the options with which the recording was opened.
    """
    table = read_table(path, expected=(*_COLUMNS, *_BREATH_COLUMNS))
    predicted = "_predicted_" in path.name
    if all(name in table for name in _BREATH_COLUMNS):
        rows = np.column_stack([parse_numbers(table[name]) for name in _BREATH_COLUMNS])
        cycles, flow_points, pressure_points = rows[:, :2], rows[:, 2:10], rows[:, 10:]
    elif all(name in table for name in _COLUMNS):
        # The pipeline writes each mark one row early.
        cycles, flow_points, pressure_points = _from_states(table, path, shift=int(predicted))
    else:
        raise PvinetError(f"{path} is not an annotation file of Ventiliser, which has {', '.join(_COLUMNS)}.")
    if not len(cycles):
        raise PvinetError(f"{path} holds no whole cycle. Mark the start of inspiration in two breaths at least.")

    # The pipeline gives pressure key points to breaths without an inflation too, all at one moment.
    pressure_points = pressure_points[~(pressure_points[:, 2] <= pressure_points[:, 0])]
    rows_of = {"breath": cycles, "inflation": pressure_points[:, [0, 2]]}
    for names, points in ((_FLOW_POINTS, flow_points), (_PRESSURE_POINTS, pressure_points)):
        rows_of |= {name: points[:, [place, place]] for place, name in enumerate(names)}
    clock = RowClock(recording, reading, path)
    found = {label: clock.seconds(rows[np.isfinite(rows).all(axis=1)]) for label, rows in rows_of.items()}
    found = {label: rows for label, rows in found.items() if len(rows)}
    _check_inflow(recording, found["breath"][:, 0], path)
    labelled_by = "model-labelled by Ventiliser" if predicted else f"imported from {path.name}"
    labels = intervals_to_table(found | {REVIEWED: merge(found["breath"])})
    return Labelling(labels, tuple(found), labelled_by, notes=tuple(table.attrs["notes"]))


class RowClock:
    """Turns the row numbers of a recording's file into seconds, whatever its rate and across its gaps."""

    def __init__(self, recording: Recording, reading: ReadOptions | None, labels_file: Path) -> None:
        counted = recording
        if recording.path is not None:
            counted = open_recording(recording.path, replace(reading or ReadOptions(), rate_hz=RATE_HZ))
        self._rows, self._samples = (np.flatnonzero(np.isfinite(one.flow)) for one in (counted, recording))
        self._count, self._file = len(counted.flow), labels_file

    def seconds(self, rows: np.ndarray) -> np.ndarray:
        if rows.size and not 0 <= rows.min() <= rows.max() <= self._count:
            raise PvinetError(
                f"{self._file} names rows {rows.min():.0f} to {rows.max():.0f}, but the recording has {self._count}. "
                "Check that the files belong together."
            )
        rank = np.searchsorted(self._rows, rows) * (len(self._samples) - 1) / max(len(self._rows) - 1, 1)
        return self._samples[np.rint(rank).astype(int).clip(0, len(self._samples) - 1)] / RATE_HZ


def _from_states(table: pd.DataFrame, path: Path, shift: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cycles, and the key points of flow and of pressure, as row numbers."""
    index = parse_numbers(table["index"]) + shift
    if index.isna().any():
        raise PvinetError(f"{path}, line {index.isna().idxmax()}: The index is missing. Fill it in, or delete the row.")
    at, places = _marks(table["flow_annotations"], index, _FLOW_PLACES, path)
    places[(places == 7) & (np.append(7, places[:-1]) < _INSPIRATORY_HOLD)] = _INSPIRATORY_HOLD
    flow_points = _by_cycle(at, places, len(_FLOW_POINTS), inspiratory=3)
    starts = np.fmin.reduce(flow_points, axis=1)
    cycles = np.column_stack([starts[:-1], starts[1:]])
    flow_points = _with_skipped(flow_points[:-1], cycles[:, 1])
    lengths = cycles[:, 1] - cycles[:, 0]
    whole = (lengths > 0) & (lengths < _PASSED_OVER * (np.median(lengths) if len(lengths) else 0))

    at, places = _marks(table["pressure_annotations"], index, _PRESSURE_PLACES, path)
    pressure_points = _with_skipped(_by_cycle(at, places, len(_PRESSURE_POINTS), inspiratory=2), np.nan)
    inside = owning_cycles(np.fmin.reduce(pressure_points, axis=1)[:, None].repeat(2, axis=1), cycles[whole]) >= 0
    return cycles[whole], flow_points[whole], pressure_points[inside]


def _marks(column: pd.Series, index: pd.Series, places: np.ndarray, path: Path) -> tuple[np.ndarray, np.ndarray]:
    states = parse_numbers(column).fillna(-1)
    if len(wrong := states[~states.isin(range(-1, len(places)))]):
        raise PvinetError(
            f"{path}, line {wrong.index[0]}: {wrong.iloc[0]:g} is no state of {column.name}. "
            f"Use 0 to {len(places) - 1}, or -1 for none."
        )
    at = index[states >= 0].sort_values()
    return at.to_numpy(), places[states[at.index].to_numpy(int)]


def _by_cycle(at: np.ndarray, places: np.ndarray, width: int, inspiratory: int) -> np.ndarray:
    """A row per cycle, with the first mark of each place. Without its first state, a cycle starts at its second."""
    starts = (places == 0) | ((places == 1) & (np.append(width, places[:-1]) >= inspiratory))
    cycle = np.cumsum(starts) - 1
    points = np.full((starts.sum(), width), np.nan)
    np.fmin.at(points, (cycle[cycle >= 0], places[cycle >= 0]), at[cycle >= 0])
    return points


def _with_skipped(points: np.ndarray, ends: np.ndarray | float) -> np.ndarray:
    """A state that a cycle lacks starts where the next one does, unless the file never marks that state."""
    filled = pd.DataFrame(points).assign(end=ends).bfill(axis=1).to_numpy(float)[:, :-1]
    return np.where(np.isfinite(points).any(axis=0), filled, np.nan)


def _check_inflow(recording: Recording, starts_s: np.ndarray, path: Path) -> None:
    after = np.rint(starts_s * RATE_HZ).astype(int)[:, None] + np.arange(round(_INFLOW_S * RATE_HZ))
    share = (np.nansum(recording.flow[after.clip(0, len(recording.flow) - 1)], axis=1) > 0).mean()
    if share < _LEAST_INFLOW_SHARE:
        raise PvinetError(
            f"Gas flows in after only {percent(100 * share)} of the starts of inspiration in {path}. "
            "Give the very file that was opened in Ventiliser as the recording."
        )
