import numpy as np
import pytest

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


def test_efforts_are_averaged_over_the_breaths_that_have_one():
    breaths = {name: np.zeros(60, like.dtype) for name, like in tables.empty_breaths(INTERACTIONS).items()}
    breaths["start_s"], breaths["end_s"] = np.arange(60.0), np.arange(1.0, 61)
    breaths["effort_peak_mbar"][:20:2], breaths["effort_ptp_mbar_s"][:20:2] = 8, 1.5
    breaths["stacked_volume_ml"][[3, 5]] = 10, 14
    view = View()
    view.add(Chunk(0, *np.zeros((2, 6000))), {"breaths": breaths, "events": tables.empty_table(tables.EVENT_COLUMNS)})
    trends = view.trends()
    assert trends["effort_peak_mbar"][1::4] == [8, 0]
    assert trends["stacked_volume_ml"][1::4] == [12, 0]
    assert trends["effort_ptp_mbar_s_per_min"][2] == pytest.approx(60 * 15 / 29, abs=0.01)


def test_current_values_come_from_the_last_readable_inflations():
    breaths = {name: np.zeros(90, like.dtype) for name, like in tables.empty_breaths(INTERACTIONS).items()}
    breaths["start_s"], breaths["end_s"], breaths["pip_mbar"] = np.arange(90.0), np.arange(1.0, 91), np.arange(90.0)
    breaths["vte_ml"][:30], breaths["vte_ml"][30:] = 50, 5
    breaths["artefact"][89], breaths["kind"][88], breaths["pip_mbar"][87] = 1, "unassisted", np.nan
    view, events = View(), tables.empty_table(tables.EVENT_COLUMNS)
    for i in range(90):
        view.add(Chunk(100 * i, *np.zeros((2, 100))), {"breaths": tables.where(breaths, [i]), "events": events})
    values = view.values("neonatal")
    assert (values["pip_mbar"], values["rate_per_min"], values["minute_volume_l"]) == (84, 60, 0.3)
    view.add(Chunk(9000, *np.zeros((2, 1000))), {"breaths": tables.where(breaths, []), "events": events})
    assert set(view.values("neonatal").values()) == {None}
