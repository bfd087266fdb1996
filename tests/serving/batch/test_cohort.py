import csv
import json
import os
import shutil
from pathlib import Path

import onnx
import pandas as pd
import pytest

import pvinet
from pvinet.io.writing.locks import try_lock
from pvinet.pipeline.cnn.model import load_model
from serving.batch.listing import folder_names
from tests.io import exports


def cohort(tmp_path):
    return pd.read_csv(tmp_path / "out/cohort.csv", index_col="recording")


def counts(run):
    """Scored, skipped and failed."""
    return tuple(int(word) for word in run.stdout.splitlines()[0].split() if word.isdigit())


def test_a_folder_is_scored_as_its_recordings_are_and_bad_files_stop_nothing(tmp_path, record, batch, cli):
    record("cot1/night.csv"), record("cot2/night.csv", 1), record(".hidden.csv"), record("photo.jpg")
    record("letter.txt").write_text("Dear colleague")
    record("flat.csv").write_text("\n".join(exports.table(row=lambda t, p, f: f"{t},5,0")))
    record("export/CsvLogBase_1_fast_Unknown.csv").write_text("\n".join(exports.draeger_fast()))
    run = batch()
    assert (run.returncode, counts(run)) == (1, (3, 0, 2))
    table = cohort(tmp_path)
    assert table["folder"][table["status"] == "scored"].to_dict() == {
        "cot1/night.csv": "cot1_night",
        "cot2/night.csv": "cot2_night",
        "export": "export",
    }
    assert "is flat" in table["error"]["flat.csv"]
    assert table["error"]["letter.txt"] in run.stderr
    assert sorted(path.name for path in (tmp_path / "out").glob("*/")) == ["cot1_night", "cot2_night", "export"]

    cli("score", tmp_path / "in/cot2/night.csv", "--out", tmp_path / "alone")
    for file in ("breaths.csv", "events.csv", "alarms.csv"):
        assert (tmp_path / "alone" / file).read_bytes() == (tmp_path / "out/cot2_night" / file).read_bytes()
    alone, row = pvinet.load(tmp_path / "alone"), table.loc["cot2/night.csv"]
    inflations = alone.breaths.query("artefact == 0 and kind != 'unassisted'")
    assert row["breaths"] == len(alone.breaths) > 5
    assert row["median_pip_mbar"] == pytest.approx(inflations["pip_mbar"].median())
    assert row["asynchrony_index_percent"] == alone.summary["asynchrony_index_percent"]


def test_a_manifest_gives_weights_and_its_other_columns_are_carried(tmp_path, record, batch):
    record("a.csv"), record("sub/b.csv"), record("unlisted.csv")
    manifest = "Study\n\nRecording;Weight kg;Patient;Ward\na.csv;0,85;Zoë;2\nsub\\b.csv;;P7;3\ngone.csv;1;P8;3\n"
    (tmp_path / "in/manifest.csv").write_text(manifest, "cp1252")
    assert counts(batch("--weight", 2, source="in/manifest.csv")) == (2, 0, 1)
    table = cohort(tmp_path)
    assert table[["patient", "Ward", "weight_kg"]].to_numpy().tolist() == [["Zoë", 2, 0.85], ["P7", 3, 2], ["P8", 3, 1]]
    assert json.loads((tmp_path / "out/a/summary.json").read_text())["options"]["weight_kg"] == 0.85
    assert "no such file" in table["error"]["gone.csv"]
    assert counts(batch("--weight", 2)) == (1, 2, 1)


@pytest.mark.parametrize(
    ("manifest", "message"),
    [
        ("file\na.csv", "no column 'recording'"),
        ("recording,weight_kg\na.csv,850", "line 2: A weight of 850"),
        ("recording,weight (g)\na.csv,850", "Call it weight_kg"),
        ("recording\na.csv\n./a.csv", "line 3: ./a.csv is also listed on line 2"),
        ("recording,population\n,adult", "line 2: No recording"),
        ("recording", "holds no recordings"),
    ],
)
def test_a_doubtful_manifest_is_refused_before_any_work(tmp_path, batch, manifest, message):
    (tmp_path / "list.csv").write_text(manifest)
    run = batch(source="list.csv")
    assert (run.returncode, message in run.stderr, (tmp_path / "out").exists()) == (2, True, False)


def test_a_rerun_scores_only_what_has_changed(tmp_path, record, batch):
    record("a.csv"), record("b.csv", 1)
    assert counts(batch()) == (2, 0, 0)
    first = (tmp_path / "out/cohort.csv").read_bytes()
    assert counts(batch()) == (0, 2, 0)
    assert (tmp_path / "out/cohort.csv").read_bytes() == first

    path = tmp_path / "in/b.csv"
    before = path.stat()
    path.write_bytes(path.read_bytes().replace(b"[mbar]", b"[ hPa]"))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert counts(batch()) == (1, 1, 0)
    (tmp_path / "out/a/events.csv").unlink()
    assert counts(batch()) == (1, 1, 0)
    (tmp_path / "out/a/batch.json").write_text("{")
    assert counts(batch()) == (1, 1, 0)
    for flags in (["--weight", 1.5], ["--pressure-unit", "cmH2O"], ["--detector", "rules"]):
        assert counts(batch(*flags)) == (2, 0, 0)


def test_models_and_settings_count_by_their_content(tmp_path, record, batch):
    record("a.csv")
    model, alarms = Path(shutil.copy(load_model(None).path, tmp_path)), tmp_path / "alarms.yaml"
    alarms.write_text("{}")
    batch("--alarms", alarms)
    assert counts(batch("--alarms", alarms, "--model", model)) == (0, 1, 0)
    changed = onnx.load(model)
    changed.doc_string = "retrained"
    onnx.save(changed, model)
    assert counts(batch("--alarms", alarms, "--model", model)) == (1, 0, 0)
    alarms.write_text("{} # edited")
    assert counts(batch("--alarms", alarms, "--model", model)) == (1, 0, 0)


def test_exports_are_added_without_scoring_again_and_never_outlive_their_tables(tmp_path, record, batch):
    record("a.csv")
    batch()
    written = (tmp_path / "out/a/breaths.csv").stat().st_mtime_ns
    batch("--export", "parquet")
    assert (tmp_path / "out/a/breaths.parquet").exists()
    assert (tmp_path / "out/a/breaths.csv").stat().st_mtime_ns == written
    batch("--weight", 1)
    assert not list((tmp_path / "out").rglob("*.parquet"))


def test_results_inside_the_folder_are_not_taken_for_recordings(tmp_path, record, batch, cli):
    record("a.csv")
    for expected in ((1, 0, 0), (0, 1, 0)):
        assert counts(cli("batch", tmp_path / "in", "--out", tmp_path / "in/results")) == expected


def test_every_recording_gets_a_folder_of_its_own():
    paths = ["x/n.csv", "y/N.csv", "y/N.edf", "x_n.csv", "cohort.csv.txt", "...csv", "other.csv.gz"]
    names = folder_names([Path("/data", path) for path in paths])
    assert names == ["x_n_2", "y_N_csv", "y_N_edf", "x_n", "cohort_csv", "recording", "other"]


def test_a_spreadsheet_runs_nothing_in_the_table(tmp_path, record, batch):
    record("=1+1.csv")
    (tmp_path / "in/manifest.csv").write_text('recording,@note\n=1+1.csv,"+SUM(1,2)"\n-gone.csv,"one\n=two"\n')
    batch()
    with (tmp_path / "out/cohort.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    assert [row[:1] + row[header.index("'@note") :][:1] for row in rows] == [
        ["'=1+1.csv", "'+SUM(1,2)"],
        ["'-gone.csv", "one\n=two"],
    ]
    assert not [cell for row in (header, *rows) for cell in row if cell.startswith(("=", "+", "-", "@"))]


def test_two_batches_do_not_share_a_folder(tmp_path, record, batch):
    record("a.csv")
    with try_lock(tmp_path / "out/.batch.lock"):
        assert "Another batch" in batch().stderr
    assert counts(batch()) == (1, 0, 0)
