"""Annotations: labelled intervals, as a table in seconds or as sample indices per label."""

from typing import TYPE_CHECKING

import numpy as np

from rulebased.labels import RATE_HZ

if TYPE_CHECKING:
    import pandas as pd

# Per label, rows of (start, end) samples in order of start.
Spans = dict[str, np.ndarray]


def spans_to_table(spans: Spans) -> "pd.DataFrame":
    """A table of `start_s`, `end_s` and `label`, in order of time."""
    import pandas as pd

    seconds = np.concatenate([np.empty((0, 2)), *spans.values()]) / RATE_HZ
    labels = np.repeat(list(spans), [len(rows) for rows in spans.values()])
    table = pd.DataFrame({"start_s": seconds[:, 0], "end_s": seconds[:, 1], "label": labels})
    return table.sort_values("start_s", kind="stable", ignore_index=True)


def table_to_spans(table: "pd.DataFrame") -> Spans:
    """The inverse of `spans_to_table`."""
    return {
        str(label): np.rint(rows[["start_s", "end_s"]].to_numpy(float) * RATE_HZ).astype(np.int64)
        for label, rows in table.sort_values("start_s", kind="stable").groupby("label")
    }
