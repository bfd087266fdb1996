"""A cycle at the edge of a stretch of signal keeps its row, with empty cells for what was not measured."""

import numpy as np

from pvinet.tables import MECHANICS, STRENGTH, Table
from rulebased.cycles import END, INSPIRATION_END, START, TEMPO
from rulebased.features import DURATIONS
from rulebased.labels import KEY_POINTS, RATE_HZ

# An inspiration that reaches this near to an edge may go on beyond it.
EDGE_SAMPLES = 3
# For newborns; multiplied by the population's tempo. By then pressure has fallen and outflow has passed its peak.
_SETTLED_S = 0.25
# An expiration is over once the outflow of this last time is under this share of its peak, as is what remains of it.
_LAST_S, _EMPTY_SHARE = 0.06, 0.05
# An inspiration began before the signal did if flow or pressure starts at this share of its swing.
_UNDER_WAY_SHARE = 0.3

_POINTS = [f"{name}_s" for name in KEY_POINTS]
_WHOLE_INSPIRATION = ["vti_ml", "peak_inspiratory_flow_l_per_min", *_POINTS[1:3], *STRENGTH]


def empty_cut_start(breaths: Table, span: np.ndarray, pressure: np.ndarray, flow: np.ndarray) -> None:
    """For the first row, if its `span` starts with the stretch. Its first key points stay at that start."""
    inspiration, cycle = slice(span[START], span[INSPIRATION_END]), slice(span[START], span[END])
    lowest = pressure[cycle].min()
    raised = pressure[span[START]] - lowest > max(2.0, 1.5 * _UNDER_WAY_SHARE * np.ptp(pressure[cycle]))
    if raised or flow[span[START]] > _UNDER_WAY_SHARE * flow[inspiration].max(initial=0) > 0:
        columns = ["leak_percent", *_WHOLE_INSPIRATION, _POINTS[9], "trigger_delay_s"]
        _empty(breaths, 0, [*columns, *_durations({0, 9})], mechanics=True)


def empty_cut_end(breaths: Table, span: np.ndarray, flow: np.ndarray, population: str) -> None:
    """For the last row, whose `span` ends with the stretch."""
    samples = RATE_HZ * TEMPO[population]
    outflow, since = -flow[span[START] : span[END]], span[END] - span[INSPIRATION_END]
    settled = since >= _SETTLED_S * samples
    columns = []
    if not settled or outflow[-round(_LAST_S * samples) :].mean() > _EMPTY_SHARE * outflow.max(initial=0):
        columns += ["leak_percent", "vte_ml", "peep_mbar", *_POINTS[6:8]]
    if not settled:
        columns += ["peak_expiratory_flow_l_per_min", _POINTS[5], _POINTS[11]]
    if since < EDGE_SAMPLES:
        columns += [*_WHOLE_INSPIRATION, "pip_mbar", *_POINTS[3:5], *_POINTS[9:11], "cycling_delay_s"]
    # A phase that never began is put at the end of its cycle.
    columns += [name for name in _POINTS if breaths[name][-1] >= breaths["end_s"][-1]]
    unseen = {len(_POINTS), *(index for index, name in enumerate(_POINTS) if name in columns)}
    _empty(breaths, -1, [*columns, *_durations(unseen)], mechanics=not settled)


def _durations(points: set[int]) -> list[str]:
    return [name for name, edges in DURATIONS.items() if points.intersection(edges)]


def _empty(breaths: Table, row: int, columns: list[str], mechanics: bool) -> None:
    for name in [*columns, *MECHANICS * mechanics]:
        breaths[name][row] = {"passive": 0, "mechanics_excluded": 1}.get(name, np.nan)
