import numpy as np

from pvinet import tables
from pvinet.recording import Chunk
from rulebased.labels import INTERACTIONS
from serving.monitor.view import View


def test_a_scrap_of_a_breath_draws_no_trend():
    edges_s = np.array([*((start, start + 1) for start in range(29)), (64.0, 64.2)])
    breaths = {name: np.zeros(len(edges_s), like.dtype) for name, like in tables.empty_breaths(INTERACTIONS).items()}
    breaths["start_s"], breaths["end_s"] = edges_s.T
    view = View()
    view.add(Chunk(0, *np.zeros((2, 6900))), {"breaths": breaths, "events": tables.empty_table(tables.EVENT_COLUMNS)})
    assert view.trends()["rate_per_min"] == [60, 60, 60, None, None, None, None]
