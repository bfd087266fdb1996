"""A result's views against its own tables, and the blind sample against what must not get into it."""

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import pvinet
from pvinet.shares import percent
from rulebased.labels import INTERACTIONS
from serving.batch.jobs import plan_jobs, run_job
from serving.open import runner
from tests.serving.browser import open_page


@pytest.fixture
def viewed(opening, exports):
    client = opening(exports)
    client.score()
    key = client.rows()[0]["key"]
    client.view, client.open, client.blind = (
        f"/api/views/{key}",
        f"/api/recordings/{key}",
        f"/api/recordings/{key}-sample",
    )
    client.result = lambda: pvinet.load(exports / "pvinet-results" / "cot1")
    return client


def answer(client, path, span, *labels, seen=()):
    rows = [[*span, label] for label in ("reviewed", "breath", *labels)]
    return client.post(
        f"{path}/edits", json={"span": span, "seen": seen, "remove": [], "add": rows, "labelled_by": "Ada"}
    )


def test_every_count_leads_to_as_many_breaths_and_trends_are_those_of_the_table(viewed):
    breaths = viewed.result().breaths
    for label, each in viewed.get(viewed.view).json()["counts"].items():
        starts = [-1]
        while "number" in (found := viewed.get(f"{viewed.view}/classes/{label}/find?from_s={starts[-1]}&way=1").json()):
            starts.append(found["start_s"])
        assert len(starts) - 1 == each["count"] == sum(viewed.get(f"{viewed.view}/classes/{label}").json())
        if label in INTERACTIONS:
            assert starts[1:] == breaths.loc[breaths[label] == 1, "start_s"].tolist()
    inflations = breaths[(breaths["artefact"] == 0) & (breaths["kind"] != "unassisted")]
    bins = inflations.assign(any=inflations[list(INTERACTIONS)].any(axis=1)).groupby(inflations["start_s"] // 10)
    trends = viewed.get(f"{viewed.view}/trends?from_s=-1e9&to_s=1e9").json()
    for name, expected in (("asynchrony", 100 * bins["any"].mean()), ("tidal", bins["vte_ml"].median())):
        np.testing.assert_allclose(np.array(trends[name], float), expected.reindex(range(6)), atol=0.0051)
    for stretch in ("from_s=70&to_s=1e300", "from_s=30&to_s=10", "from_s=-9&to_s=-1"):
        assert viewed.get(f"{viewed.view}/trends?{stretch}").is_success


def test_a_period_and_an_exclusion_reach_the_result_and_can_be_put_back(viewed):
    whole = len(viewed.result().breaths)
    for span in ((5, 5), (50, 70), (-1, 9)):
        assert viewed.post(f"{viewed.view}/period", json={"start_s": span[0], "end_s": span[1]}).status_code == 422
    viewed.post(f"{viewed.view}/period", json={"start_s": 10.5, "end_s": 50})
    viewed.post(f"{viewed.view}/exclusions", json={"start_s": 20, "end_s": 30, "reason": 'Suction, "deep"'})
    assert viewed.get(viewed.view).json()["stale"]
    viewed.score()
    excluded = [{"start_s": 20, "end_s": 30, "reason": 'Suction, "deep"'}]
    assert viewed.result().summary["period"] == {"start_s": 10.5, "end_s": 50, "excluded": excluded}
    for each in viewed.get(viewed.view).json()["left_out"]:
        viewed.post(f"{viewed.view}/left-out/remove", json={name: each[name] for name in ("start_s", "end_s", "edge")})
    viewed.score()
    assert len(viewed.result().breaths) == whole


def test_both_detectors_are_those_of_score(viewed, exports, monkeypatch):
    monkeypatch.setattr(runner, "run_batch", lambda *batch, **_: run_job(*plan_jobs(*batch, False, ())))
    rules = pvinet.score(exports / "cot1.csv", detector="rules")
    with open_page(viewed.base_url, 1366, 768) as page:
        page.click("#results .name a")
        page.click("#both")
        expect(page.locator("#index")).to_contain_text(f"Rules: {percent(rules.summary['asynchrony_index_percent'])}")
    (other,) = viewed.get(f"{viewed.view}/findings?from_s=0&to_s=60&both=true").json()["others"]
    assert other["events"] == rules.events[["start_s", "end_s", "label"]].to_dict("records")


def test_the_sample_is_blind_to_the_detector_and_to_corrections_and_stays_as_it_was_given(viewed, exports):
    first, second, *_ = (
        [item["start_s"], item["end_s"]] for item in viewed.get(f"{viewed.blind}/queues/sample").json()
    )
    for span in (first, second):
        assert answer(viewed, viewed.open, span, "work_shifting").is_success
    assert viewed.get(f"{viewed.blind}/labels?from_s=0&to_s=60").json() == {"rows": []}
    assert viewed.get(f"{viewed.blind}/queues/sample").json()[0]["start_s"] == first[0]

    def saved():
        table = pd.read_csv(exports / "pvinet-results" / "annotated" / "cot1.annotations.csv")
        return [sorted(table.loc[table["start_s"] == span[0], "label"]) for span in (first, second)]

    corrected = ["breath", "reviewed", "work_shifting"]
    undo = answer(viewed, viewed.blind, first, "late_trigger").json()["undo"]
    assert saved() == [["breath", "late_trigger", "sampled"], corrected]
    assert viewed.get(f"{viewed.blind}/queues/sample").json()[0]["start_s"] == second[0]
    seen = [[*first, label] for label in saved()[0]]
    assert "labelled blind" in answer(viewed, viewed.open, first, "early_cycling", seen=seen).json()["detail"]

    viewed.post("/api/study/cells", json={"key": viewed.rows()[0]["key"], "column": "patient", "value": "P7"})
    assert pd.read_csv(exports / "pvinet-results" / "annotated" / "manifest.csv")["patient"].tolist() == ["P7"]
    viewed.score()
    assert viewed.result().summary["checked_index"] == viewed.get(f"{viewed.view}/checked").json()["checked"]
    assert viewed.result().breaths.set_index("start_s").loc[second[0], "work_shifting"] == 1
    viewed.post(f"{viewed.blind}/edits/{undo}/undo")
    assert saved() == [corrected, corrected]
