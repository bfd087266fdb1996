"""`study.xlsx`, read by another library and worked out again from the rows of `breaths.csv`."""

import json
import shutil
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import pvinet
from pvinet.evaluation import draw_sample
from pvinet.report.study.pooling import Member, Study
from pvinet.report.study.workbook import write_workbook
from rulebased.labels import INTERACTIONS
from serving.batch import read_batch, run_batch

STORED = Path(__file__).parents[2] / "stored" / "result_1"
MANIFEST = """recording,weight_kg,patient,group,start,end,exclude,include,ward
a.csv,1,007,Control,,,,,east
b.csv,1250 g,007,Control,2,10,,,east
c.csv,"0,8",P2,Control,,,suction.csv,,west
d.csv,2,P3,Control,,6,,,west
d.csv,2,P3,Treated,6,,,,west
e.csv,,P4,Treated,,,,,west
f.csv,1,P5,Treated,,,,no,west
gone.csv,1,P6,Treated,,,,,west
"""


def sheet(tmp_path, name, **options):
    return pd.read_excel(tmp_path / "out/study.xlsx", name, engine="openpyxl", **options)


def test_the_table_pools_each_patient_first(tmp_path, record, batch):
    for piece, name in enumerate("abcdef"):
        record(f"{name}.csv", piece)
    (tmp_path / "in/manifest.csv").write_text(MANIFEST)
    (tmp_path / "in/suction.csv").write_text("start,end,reason\n3,5,suction\n")
    assert batch().stdout.startswith("6 scored, 0 skipped as finished, 1 failed")

    def by_hand(*recordings):
        results = [(pvinet.load(tmp_path / "out" / name), kg) for name, kg in recordings]
        breaths = pd.concat(each.breaths.assign(per_kg=each.breaths.vte_ml / kg) for each, kg in results)
        breaths, minutes = breaths.query("artefact == 0"), sum(each.summary["scored_s"] for each, _ in results) / 60
        inflations = breaths.query("kind != 'unassisted'")
        return {
            "Tidal volume (mL/kg)": inflations.per_kg.median(),
            "Leak (%)": inflations.leak_percent.median(),
            "Respiratory rate (/min)": len(breaths) / minutes,
            "Minute volume (mL/kg/min)": breaths.per_kg.sum() / minutes,
            "Asynchrony index (% of inflations)": 100 * inflations[list(INTERACTIONS)].any(axis=1).mean(),
            "Expiratory work (% of breaths)": 100 * breaths.expiratory_work.mean(),
        }

    control = pd.DataFrame([by_hand(("a", 1), ("b", 1.25)), by_hand(("c", 0.8)), by_hand(("d", 2))])
    patients = sheet(tmp_path, "Patients")
    assert patients["Patient"].tolist() == ["007", "P2", "P3", "P3", "P4"]
    pd.testing.assert_frame_equal(patients[control.columns].head(3), control, check_dtype=False, atol=0.006)

    table = sheet(tmp_path, "Table", index_col=0, dtype=str)
    assert table.loc["Patients (n)"].to_dict() == {"Control": "3", "Treated": "2", "All": "4"}
    low, median, high = control["Respiratory rate (/min)"].quantile([0.25, 0.5, 0.75])
    assert table["Control"]["Respiratory rate (/min)"] == f"{median:.1f} ({low:.1f}–{high:.1f})"
    assert table["Treated"]["Tidal volume (mL/kg)"].endswith("[n = 1]") and "Tidal volume (mL)" in table.index

    recordings = sheet(tmp_path, "Recordings")
    assert recordings["Folder"].dropna().tolist() == ["a", "b", "c", "d", "d_period2", "e"]
    assert recordings.loc[1, ["Period from (s)", "Period to (s)", "ward"]].tolist() == [2, 10, "east"]
    assert recordings["Exclusions"][2] == "3 to 5 suction"
    assert "Left out" in recordings["Not scored"][6] and "no such file" in recordings["Not scored"][7]
    assert {*recordings, *patients} - {"ward"} == set(sheet(tmp_path, "Dictionary")["Name"])
    methods = sheet(tmp_path, "Methods", header=None)[0][0]
    version = json.loads((tmp_path / "out/a/summary.json").read_text())["model"]["version"]
    for fact in ("6 recordings from 4 patients", pvinet.__version__, version, "1 period, 2 s in all (suction)"):
        assert fact in methods

    (tmp_path / "in/suction.csv").write_text("start,end,reason\n3,6,suction\n")
    assert batch().stdout.startswith("1 scored, 5 skipped")


def test_a_shared_set_and_a_shared_file_of_exclusions_reach_only_their_recordings(tmp_path, record, batch):
    record("cot1/night.csv"), record("cot2/night.csv", 1)
    batch()
    sample = draw_sample(pvinet.load(tmp_path / "out/cot1_night"), 6)
    (tmp_path / "set").mkdir()
    sample.assign(label="sampled").to_csv(tmp_path / "set/a.csv", index=False)
    (tmp_path / "set/manifest.csv").write_text(
        "recording,annotations,patient,population,labels,labelled_by\n"
        f"../in/cot1/night.csv,a.csv,P1,neonatal,{';'.join(INTERACTIONS)},a script\n"
    )
    assert batch("--labels", tmp_path / "set").stdout.startswith("1 scored, 1 skipped")
    checked = json.loads((tmp_path / "out/cot1_night/summary.json").read_text())["checked_index"]
    assert pd.read_csv(tmp_path / "out/cohort.csv")["checked_index_high"].dropna().tolist() == [checked["high"]]
    assert sheet(tmp_path, "Patients")["Checked asynchrony index (% of inflations)"][0] == checked["percent"]

    flags = ["--labels", tmp_path / "set", "--exclude", tmp_path / "in/x.csv"]
    (tmp_path / "in/x.csv").write_text("recording,start,end\nnight,1,2\n")
    assert "line 2: 'night' names 2 of the recordings" in batch(*flags).stderr
    (tmp_path / "in/x.csv").write_text("recording,start,end\ncot2\\night,1,2\n")
    assert batch(*flags).stdout.startswith("1 scored, 1 skipped as finished, 0 failed")
    assert pd.read_csv(tmp_path / "out/cohort.csv")["excluded_s"].fillna(0).tolist() == [0, 1]


def test_an_older_result_is_tabled_and_text_stays_text(tmp_path):
    summary = json.loads((STORED / "summary.json").read_text())
    names = ["=1+1", "<r><t>x</t>&</r>", "http://localhost/", "1e3", "{=A1}"]
    members = [Member(name, STORED, name, name, summary, cells={name: name}) for name in names]
    write_workbook(study := Study(members), tmp_path / "study.xlsx")
    book = openpyxl.load_workbook(tmp_path / "study.xlsx")
    assert (
        [cell.value for cell in book["Table"][1]][1:-1] == names == [cell.value for cell in book["Patients"]["A"]][1:]
    )
    with zipfile.ZipFile(tmp_path / "study.xlsx") as archive:
        sheets = b"".join(archive.read(name) for name in archive.namelist() if "worksheets/" in name)
    assert b"<f" not in sheets and b"hyperlink" not in sheets
    assert study.paper[-1][::6] == ["Not judged", "5 (100%)"]
    assert not [row for row in study.paper if "muscle" in row[0]]


def test_a_batch_runs_from_a_thread_with_progress_and_can_be_stopped(tmp_path, record):
    shutil.copy(record("a.csv"), tmp_path / "in/b.csv")
    stop, heard = threading.Event(), []
    hooks = {"on_progress": lambda *news: heard.append(news), "on_outcome": lambda *_: stop.set()}
    with ThreadPoolExecutor(1) as thread:
        done = thread.submit(run_batch, tmp_path / "in", tmp_path / "out", jobs=1, stop=stop, **hooks).result()
    assert (done.stopped, done.scored, heard[-1]) == (True, 1, ("a", 1.0))
    assert read_batch(tmp_path / "in", tmp_path / "out").cohort["status"].tolist() == ["scored", "waiting"]


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("start", "noon", "line 2: 'noon' is not a time"),
        ("exclude", "yes", "write no in a column include"),
        ("include", "perhaps", "neither yes nor no"),
        ("rate_hz", "fast", "is not a rate"),
    ],
)
def test_a_bad_cell_is_refused_before_any_work(tmp_path, batch, column, cell, message):
    (tmp_path / "list.csv").write_text(f"recording,{column}\na.csv,{cell}\n")
    run = batch(source="list.csv")
    assert (run.returncode, message in run.stderr, (tmp_path / "out").exists()) == (2, True, False)
