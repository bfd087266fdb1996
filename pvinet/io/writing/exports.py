"""The tables in other tools' forms: Parquet, and the files that Ventiliser (Chong and others, 2021) writes."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl

from pvinet import tables
from pvinet.errors import PvinetError
from pvinet.io.writing.files import replacing
from pvinet.io.writing.ownership import ventiliser_names
from pvinet.io.writing.results import summary_text
from pvinet.options import EXPORTS, check_choice
from pvinet.recording import Recording
from pvinet.tables import Scored
from rulebased.labels import KEY_POINTS, RATE_HZ

_FLOW_POINTS, _PRESSURE_POINTS = KEY_POINTS[:8], KEY_POINTS[8:]
# The number of the state that begins at each key point. Both holds are "no flow".
_STATES = {
    "pressure_annotations": dict(zip(_PRESSURE_POINTS, (1, 2, 3, 0), strict=True)),
    "flow_annotations": dict(zip(_FLOW_POINTS, (1, 2, 3, 0, 4, 5, 6, 0), strict=True)),
}
# Lengths that span several states, in the order of the raw table. That in milliseconds has the same.
_SPANS = {
    "pip_to_no_flow_length": ("pip_start", "inspiratory_hold_start"),
    "peep_to_no_flow_length": ("peep_start", "expiratory_hold_start"),
    "lung_inflation_length": ("inspiration_initiation_start", "inspiratory_hold_start"),
    "total_inspiratory_length": ("inspiration_initiation_start", "expiration_initiation_start"),
    "lung_deflation_length": ("expiration_initiation_start", "expiratory_hold_start"),
    "total_expiratory_length": ("expiration_initiation_start", "breath_end"),
}
_MEASURES = (
    *("inspiratory_volume", "expiratory_volume", "max_inspiratory_flow", "max_expiratory_flow"),
    *("max_pressure", "min_pressure"),
)


def write_export(result: Scored, folder: str | Path, name: str) -> list[Path]:
    """Write the export `parquet` or `ventiliser` into a folder, and return its files.

    Ventiliser's tables count samples at 100 Hz, and their volumes are sums of flow samples in L/min, as its own are.

    >>> import tempfile, pvinet
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [path.name for path in write_export(pvinet.score(pvinet.example_path()), folder, "parquet")]
    ['breaths.parquet', 'events.parquet', 'alarms.parquet']
    """
    check_choice("export", name, EXPORTS)
    if name == "parquet":
        frames = {f"{table}.parquet": _typed(getattr(result, table)) for table in tables.NAMES}
    else:
        frames = _ventiliser_files(result)
    with ExitStack() as stack:
        for file, frame in frames.items():
            scratch = stack.enter_context(replacing(Path(folder, file)))
            with scratch.open("wb") as written:
                if name == "parquet":
                    frame.write_parquet(written, metadata={"pvinet_summary": summary_text(result.summary)})
                else:
                    frame.write_csv(written)
    return [Path(folder, file) for file in frames]


def _typed(table: pd.DataFrame) -> pl.DataFrame:
    """Column by column, because `pl.from_pandas` needs pyarrow. An empty table gets the types of a full one."""
    columns = []
    for name in table:
        if name in tables.TEXT_COLUMNS:
            columns.append(pl.Series(name, table[name].to_numpy(object, na_value=None).tolist(), pl.String))
        else:
            is_flag = name == "artefact" or f"p_{name}" in table
            columns.append(pl.Series(name, table[name].to_numpy(np.int64 if is_flag else float), nan_to_null=True))
    return pl.DataFrame(columns)


def _ventiliser_files(result: Scored) -> dict[str, pl.DataFrame]:
    if result.recording is None:
        raise PvinetError("Ventiliser's tables need the signals. Use pvinet.load(folder, pvinet.read(recording)).")
    breaths = result.breaths
    start, end = (np.rint(breaths[edge].to_numpy(float) * RATE_HZ).astype(np.int64) for edge in ("start_s", "end_s"))
    points = {"breath_number": np.arange(1, len(start) + 1), "breath_start": start, "breath_end": end}
    unassisted = (breaths["kind"] == "unassisted").to_numpy(bool)
    for order in (_PRESSURE_POINTS, _FLOW_POINTS):
        # Ventiliser has no empty cells. It gives a breath without an inflation all its pressure points at its start.
        at = np.rint(breaths[[f"{point}_s" for point in order]].assign(end=end / RATE_HZ).bfill(axis=1) * RATE_HZ)
        for point in order:
            points[point] = np.where(unassisted & (order is _PRESSURE_POINTS), start, at[f"{point}_s"]).astype(np.int64)
    lengths = {
        point.replace("_start", "_length"): points[following] - points[point]
        for order in (_PRESSURE_POINTS, _FLOW_POINTS)
        for point, following in zip(order, (*order[1:], "breath_end"), strict=True)
    }
    lengths |= {name: points[last] - points[first] for name, (first, last) in _SPANS.items()}
    measures = dict(zip(_MEASURES, _measure(result.recording, start, end), strict=True))
    # Flat pressure has no correlation, but Ventiliser's loader fails on an empty cell.
    measures["pressure_flow_correlation"] = breaths["pressure_flow_correlation"].to_numpy(float, na_value=0)
    raw = pl.DataFrame(points | lengths | measures)

    flow_first = (*_FLOW_POINTS, *_PRESSURE_POINTS)
    in_ms = pl.col(*(point.replace("_start", "_length") for point in flow_first), *_SPANS) * (1000 / RATE_HZ)
    frames = raw, raw.select(*raw.columns[:3], *flow_first, in_ms, *measures), _annotations(points, lengths)
    return dict(zip(ventiliser_names(result.summary["input"]["name"]), frames, strict=True))


def _measure(recording: Recording, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """`_MEASURES` by breaths, over each whole cycle, in one pass. A cycle may lie in two chunks."""
    # The pipeline bridges a few missing samples, so a cycle may hold NaN. fmax and fmin pass over it.
    folds = (np.add, np.add, np.fmax, np.fmin, np.fmax, np.fmin)
    found = np.repeat([[0], [0], [-np.inf], [np.inf], [-np.inf], [np.inf]], len(start), axis=1)
    for first, pressure, flow in recording.chunks():
        rows = slice(np.searchsorted(end, first, "right"), np.searchsorted(start, first + len(flow)))
        edges = (np.column_stack([start[rows], end[rows]]) - first).clip(0, len(flow)).ravel()
        if len(edges) and len(flow):
            signals = (np.fmax(flow, 0), np.fmax(-flow, 0), flow, flow, pressure, pressure)
            for so_far, fold, signal in zip(found, folds, signals, strict=True):
                so_far[rows] = fold(so_far[rows], fold.reduceat(np.append(signal, 0), edges)[::2])
    return found.round(4)


def _annotations(points: dict[str, np.ndarray], lengths: dict[str, np.ndarray]) -> pl.DataFrame:
    """The states that last at least a sample. Like Ventiliser's pipeline, this marks the sample before each."""
    marked = {}
    for column, states in _STATES.items():
        starts = [points[point][lengths[point.replace("_start", "_length")] > 0] for point in states]
        marked[column] = np.maximum(np.concatenate(starts) - 1, 0), np.repeat([*states.values()], [*map(len, starts)])
    index = np.unique(np.concatenate([at for at, _ in marked.values()]))
    columns = {column: np.full(len(index), -1) for column in marked}
    for column, (at, numbers) in marked.items():
        columns[column][np.searchsorted(index, at)] = numbers
    return pl.DataFrame({"index": index, **columns})
