"""Making and cutting rows of the events table."""

from collections.abc import Collection

import numpy as np

from pvinet import tables
from pvinet.evaluation.matching import TINY_S, covered_s, subtract
from pvinet.tables import Table


def spans_of(table: Table) -> np.ndarray:
    return np.column_stack([table["start_s"], table["end_s"]])


def new_events(spans: np.ndarray, label: str, confidence: float = 1.0) -> Table:
    """A row for each (start, end)."""
    labels, confidences = np.full(len(spans), label, object), np.full(len(spans), confidence)
    return {"start_s": spans[:, 0], "end_s": spans[:, 1], "label": labels, "confidence": confidences}


def cut_out(events: Table, labels: Collection[str], merged: np.ndarray) -> Table:
    """The events, with this time taken out of those that have one of the labels."""
    spans = spans_of(events)
    is_cut = np.isin(events["label"], list(labels)) & (covered_s(spans, merged) > TINY_S)
    rests = (
        new_events(subtract(spans[row, None], merged), events["label"][row], events["confidence"][row])
        for row in np.flatnonzero(is_cut)
    )
    return tables.concatenate([tables.where(events, ~is_cut), *rests])
