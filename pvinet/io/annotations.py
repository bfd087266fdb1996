"""Annotations: labelled intervals, as a table in seconds or as sample indices per label."""

from typing import TYPE_CHECKING

import numpy as np

from rulebased.labels import KEY_POINTS, RATE_HZ

if TYPE_CHECKING:
    import pandas as pd

    from pvinet.tables import Scored

# Per label, rows of (start, end) samples in order of start.
Spans = dict[str, np.ndarray]


def spans_to_table(spans: Spans) -> "pd.DataFrame":
    """A table of `start_s`, `end_s` and `label`, in order of time."""
    return intervals_to_table({label: rows / RATE_HZ for label, rows in spans.items()})


def intervals_to_table(intervals_s: dict[str, np.ndarray]) -> "pd.DataFrame":
    """The same from rows of (start, end) in seconds."""
    import pandas as pd

    seconds = np.concatenate([np.empty((0, 2)), *intervals_s.values()])
    labels = np.repeat(np.array(list(intervals_s), str), [len(rows) for rows in intervals_s.values()])
    table = pd.DataFrame({"start_s": seconds[:, 0], "end_s": seconds[:, 1], "label": labels})
    return table.sort_values("start_s", kind="stable", ignore_index=True)


def table_to_spans(table: "pd.DataFrame") -> Spans:
    """The inverse of `spans_to_table`."""
    return {
        str(label): np.rint(rows[["start_s", "end_s"]].to_numpy(float) * RATE_HZ).astype(np.int64)
        for label, rows in table.sort_values("start_s", kind="stable").groupby("label")
    }


def result_to_table(result: "Scored") -> "pd.DataFrame":
    """All that a detector found, as annotations: its events, and its cycles with their kinds and key points."""
    import pandas as pd

    breaths = result.breaths
    edges = {
        "breath": breaths[["start_s", "end_s"]],
        "unassisted_breath": breaths.loc[breaths["kind"] == "unassisted", ["start_s", "end_s"]],
        "triggered": breaths.loc[breaths["kind"] == "triggered", ["pressure_rise_start_s", "pressure_drop_start_s"]],
        **{name: breaths[[f"{name}_s"] * 2] for name in KEY_POINTS},
    }
    cycles = intervals_to_table({label: times.dropna().to_numpy(float) for label, times in edges.items()})
    table = pd.concat([cycles, result.events[list(cycles.columns)]])
    return table.sort_values("start_s", kind="stable", ignore_index=True)
