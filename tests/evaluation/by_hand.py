"""Small truths and results, written out in the tests."""

from itertools import pairwise

import numpy as np
import pandas as pd

from pvinet.result import Result


def rows(**intervals):
    """An annotation table from lists of (start, end) per label."""
    listed = [(float(start), float(end), label) for label, spans in intervals.items() for start, end in spans]
    return pd.DataFrame(listed, columns=["start_s", "end_s", "label"])


def cycles(*edges):
    return list(pairwise(edges))


def result(edges=(0, 100), population="neonatal", alarms=(), events=None, **columns):
    """A detector's cycles between these edges. A column `p_x` also gives the flag `x`, above 0.5."""
    breaths = pd.DataFrame(cycles(*edges), columns=["start_s", "end_s"], dtype=float).assign(kind="backup", artefact=0)
    flags = {name[2:]: np.greater(values, 0.5).astype(int) for name, values in columns.items() if name[:2] == "p_"}
    raised = pd.DataFrame(alarms, columns=["start_s", "raised_s", "end_s", "label"])
    return Result(
        breaths.assign(**columns, **flags),
        rows(**events or {}).assign(confidence=0.9),
        raised.astype(dict.fromkeys(["start_s", "raised_s", "end_s"], float)),
        {"population": population, "duration_s": edges[-1]},
    )
