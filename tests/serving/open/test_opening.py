"""What can be opened, what is kept of it, and where the page may not reach."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import expect

from pvinet.errors import PvinetError
from pvinet.io.devices.vscapture import WAVE_FILES
from pvinet.options import ScoreOptions
from pvinet.report.words import percent
from serving.batch.listing import list_recordings
from tests.serving.browser import open_page

STORED = Path(__file__).parents[2] / "stored"


def contents(folder):
    return {
        path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and "pvinet-results" not in path.parts
    }


def enter(client, row, column, value):
    return client.post("/api/study/cells", json={"key": row["key"], "column": column, "value": value})


@pytest.fixture
def stored(tmp_path):
    for name in ("result_1", "set_1"):
        shutil.copytree(STORED / name, tmp_path / "old" / name)
    return tmp_path / "old"


def test_a_result_and_a_set_of_the_first_release_are_shown_and_left_as_they_are(opening, stored):
    before, client = contents(stored), opening(stored)
    summary = json.loads((stored / "result_1" / "summary.json").read_text())
    with open_page(client.base_url, 1366, 768) as page:
        expect(page.locator("[name=weight_kg]")).to_have_value("0.775")
        expect(page.locator(".trust")).to_have_text("Trust not judged")
        expect(page.locator("a[href$=expiratory_work]")).to_have_text(
            str(summary["interactions"]["expiratory_work"]["count"])
        )
        page.click("a[href$=alarms]")
        expect(page.locator("#following")).to_have_text("Disconnection: 1 of 1")
        expect(page.locator("#tab")).to_contain_text("Pressure lost for 2 s")
        page.keyboard.press("l")
        expect(page.locator("#breath")).to_contain_text("Breath at 0:2")
        # The page reads the times that it writes, with a clock and without.
        assert page.evaluate(
            """async () => {
                const { Times } = await import("/static/times.js");
                const clocks = [null, "2024-09-29T23:59:58.250"];
                const all = clocks.map((start_time) => new Times({ start_time, duration_s: 3e5 }));
                const back = (times, time) => Math.abs(times.parse(times.full(time, 2), 0) - time) < 1e-4;
                const typed = ["9:30", "1 oct 9:30", "2024-10-02 09:30", "1,5 h", "9:75", "25:00", "5 Oct 9:30", "x"];
                return [all.every((times) => [0, 1.75, 59.99, 3600, 86401.5, 3e5].every((time) => back(times, time))),
                    typed.map((text) => all[1].parse(text, 0))];
            }"""
        ) == [True, [34201.75, 120601.75, 207001.75, 5400, None, None, None, None]]
        shares = [0, 0.04, 0.25, 0.35, 2.75, 9.94, 9.96, 12.5, 13.5, 99.25, 99.95, 100]
        shown = page.evaluate("async (all) => all.map((await import('/shared/labels.js')).percent)", shares)
    assert shown == [percent(share) for share in shares]
    view = f"/api/views/{client.rows()[0]['key']}"
    labels = pd.read_csv(stored / "set_1" / "simulated_2_000.annotations.csv")
    (other,) = client.get(f"{view}/findings?from_s=0&to_s=48").json()["others"]
    assert sum(event["label"] == "effort" for event in other["events"]) == (labels["label"] == "effort").sum()
    assert len(client.get(f"{view}/signal?from_s=1&to_s=2").json()["flow"]) == 100
    assert contents(stored) == before


def test_a_result_alone_opens_without_waveforms_until_their_folder_is_allowed(opening, stored):
    for allow, samples in (([], 0), ([stored / "set_1"], 100)):
        client = opening(stored / "result_1" / "summary.json", allow=allow)
        (row,) = client.rows()
        view = f"/api/views/{row['key']}"
        assert row["state"] == "earlier"
        assert (f'--allow "{stored / "set_1"}"' in client.get(view).json()["without_signal"]) == (not allow)
        assert len(client.get(f"{view}/signal?from_s=1&to_s=2").json()["flow"]) == samples
        assert len(client.get(f"{view}/findings?from_s=0&to_s=48").json()["breaths"]) == 32


def test_an_earlier_batch_brings_its_patients_and_groups(opening, stored):
    (stored / "cohort.csv").write_text("recording,folder,status,patient,group\nx.csv,result_1,scored,P3,late\n")
    shutil.rmtree(stored / "set_1")
    (row,) = opening(stored).rows()
    assert (row["state"], row["cells"]) == ("earlier", {"weight_kg": "0.775", "patient": "P3", "group": "late"})


def test_an_empty_folder_offers_the_example_once(opening, tmp_path):
    client = opening(tmp_path)
    assert "No recording was found" in client.get("/api/study").json()["none"]
    assert [client.post("/api/study/example").status_code for _ in range(2)] == [200, 422]
    assert [(row["name"], row["state"]) for row in client.rows()] == [("simulated_infant.csv", "new")]


def test_an_annotated_set_is_a_study_but_is_never_written_to(opening, stored):
    before, client = contents(stored), opening(stored / "set_1")
    (row,) = client.rows()
    assert enter(client, row, "group", "early").is_success
    client.score()
    assert [(row["state"], row["cells"]["group"]) for row in client.rows()] == [("done", "early")]
    assert len(client.get(f"/api/recordings/{row['key']}-sample/queues/sample").json()) > 20
    assert contents(stored) == before


def test_a_users_manifest_keeps_its_columns_and_runs_as_a_batch(opening, exports):
    manifest = exports / "manifest.csv"
    original = "Recording;weight_kg;Notes\r\ncot2.csv;1,2;Müller, -3\r\ngone.csv;;\r\ncot3.csv;heavy;\r\n".encode(
        "cp1252"
    )
    manifest.write_bytes(original)
    client = opening(exports)
    _, gone, heavy, first, _ = client.rows()
    assert "not in the folder" in gone["error"] and "not a weight" in heavy["error"]
    for column, value in (
        ("weight_kg", "-1"),
        ("start", "soon"),
        ("flow_unit", "\0"),
        ("exclude", "x"),
        ("recording", "x"),
    ):
        assert enter(client, first, column, value).status_code == 422
    assert manifest.read_bytes() == original

    for row, column, value in ((heavy, "weight_kg", "950g"), (first, "patient", "=1+1"), (first, "end", "20 s")):
        assert enter(client, row, column, value).is_success
    client.post("/api/study/copies", json={"key": first["key"]})
    client.post("/api/study/removals", json={"key": gone["key"]})
    entries = list_recordings(manifest, exports / "out", ScoreOptions())
    assert [entry.folder_name for entry in entries] == ["cot2", "cot3", "cot1", "cot1_period2", "cot4"]
    assert [entry.scoring.weight_kg for entry in entries[:2]] == [1.2, 0.95]
    assert entries[0].carried["Notes"] == "Müller, -3"
    assert (entries[3].carried["patient"], entries[3].selection.start) == ("=1+1", "20 s")
    assert "'=1+1" in manifest.read_text("utf-8")
    assert (exports / "pvinet-results" / "manifest.original.csv").read_bytes() == original


def test_nothing_outside_the_folder_is_read_or_written(opening, exports, tmp_path):
    outside, study = exports, tmp_path / "study"
    (study / "export").mkdir(parents=True)
    shutil.copy(outside / "cot1.csv", study)
    (study / "link.csv").symlink_to(outside / "cot2.csv")
    (study / "export" / "CsvLogBase_2024-01-08_090000.000_fast_Unknown.csv").symlink_to(outside / "cot2.csv")
    (study / "logger").mkdir()
    for name in WAVE_FILES:
        (study / "logger" / name).symlink_to(outside / "cot2.csv")
    rows = ["../exports/cot3.csv,", f"{outside / 'cot4.csv'},", "cot1.csv,../exports/cot4.csv"]
    (study / "manifest.csv").write_text("\n".join(["recording,exclude", *rows]))
    before, client = contents(outside), opening(study)
    rows = client.rows()
    assert len(rows) == 6 and all("outside the folder" in row["error"] for row in rows)
    for row in rows:
        assert client.get(f"/api/views/{row['key']}/signal?from_s=0&to_s=9").json().get("flow", []) == []
        assert client.get(f"/api/recordings/{row['key']}").status_code == 422
    for path in ("/study/%2e%2e/study.py", "/api/views/..%2f..%2fexports", "/api/study/study.xlsx"):
        assert client.get(path).status_code == 404
    assert contents(outside) == before

    (tmp_path / "linked").mkdir()
    (tmp_path / "linked" / "pvinet-results").symlink_to(outside)
    with pytest.raises(PvinetError, match="--out"):
        opening(tmp_path / "linked")


def test_the_page_has_the_monitors_guards(opening, exports):
    token = "a-token-that-is-long-enough"
    client = opening(exports, token=token)
    assert {client.get(path).status_code for path in ("/", "/viewer", "/api/study", "/api/study/study.xlsx")} == {401}
    client.headers["authorization"] = f"Bearer {token}"
    assert "default-src 'none'" in client.get("/viewer").headers["content-security-policy"]
    assert client.post("/api/study/run", headers={"origin": "http://other.example"}).status_code == 403
    assert client.get("/api/study", headers={"host": "other.example"}).status_code == 403
    assert not (exports / "pvinet-results").exists()


def test_a_failure_is_explained_and_can_be_mended_in_its_row(opening, exports):
    recording = exports / "cot1.csv"
    recording.write_text(recording.read_text().replace("flow [L/min]", "flow"))
    client = opening(recording)
    with open_page(client.base_url, 1366, 768) as page:
        page.click("#run")
        expect(page.locator(".trouble").first).to_contain_text("“Flow unit”")
        page.select_option("[name=flow_unit]", "L/min")
        expect(page.locator(".state")).to_have_text("Not run yet")
        client.score()
        page.reload()
        expect(page.locator(".state")).to_contain_text("scored")
