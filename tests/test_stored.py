"""What a release stored still opens.

The files in `stored/` are as their release wrote them, from simulated patients. They are never edited.
"""

import csv
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pvinet
from pvinet.annotated_set import read_manifest
from pvinet.evaluation import evaluate
from pvinet.options import ScoreOptions
from pvinet.pipeline.cnn.model import Model

STORED = Path(__file__).parent / "stored"
RECORDING = read_manifest(STORED / "set_1")[0].recording


def cells(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("name", ["breaths", "events", "alarms"])
def test_a_result_keeps_every_cell(name):
    written, table = cells(STORED / "result_1" / f"{name}.csv"), getattr(pvinet.load(STORED / "result_1"), name)
    assert len(table) == len(written) > 0
    for row, (_, loaded) in zip(written, table.iterrows(), strict=True):
        for column, cell in row.items():
            value = loaded[column]
            assert pd.isna(value) if cell == "" else value == (cell if isinstance(value, str) else float(cell))


def test_a_result_keeps_its_summary_and_makes_a_report(tmp_path):
    result = pvinet.load(STORED / "result_1", pvinet.read(RECORDING))
    assert result.summary.items() >= json.loads((STORED / "result_1" / "summary.json").read_bytes()).items()
    result.save(tmp_path, report=True)
    assert "disconnection" in (tmp_path / "report.html").read_text("utf-8").lower()


def test_an_annotated_set_keeps_every_row():
    (entry,), (row,) = read_manifest(STORED / "set_1"), cells(STORED / "set_1" / "manifest.csv")
    assert (entry.patient, entry.labelled_by) == (row["patient"], row["labelled_by"])
    assert (entry.labels, entry.weight_kg) == (tuple(row["labels"].split(";")), float(row["weight_kg"]))
    written = [(float(row["start_s"]), float(row["end_s"]), row["label"]) for row in cells(entry.annotations)]
    assert sorted(entry.read_annotations()[["start_s", "end_s", "label"]].itertuples(index=False)) == sorted(written)


def test_a_model_still_finds_the_efforts():
    scores = evaluate(STORED / "set_1", ScoreOptions(model=str(STORED / "model_1.onnx"))).scores
    assert (scores.loc[["breath", "inflation", "effort"], "f1"] >= 0.95).all()


@pytest.mark.parametrize("run", ["run_1", "run_2"])
def test_a_training_run_exports_the_same_network(cli, tmp_path, run):
    assert cli("export", STORED / run, "--out", tmp_path / "now.onnx", "--cache", tmp_path).returncode == 0
    then, now = Model(STORED / run / "model.onnx", "float32"), Model(tmp_path / "now.onnx", "float32")
    steps = np.random.default_rng(0).normal(size=(400, len(then.info.preprocessing["inputs"]))).astype(np.float32)
    for before, after in zip(*(model.run(steps, model.blank_memory())[:2] for model in (then, now)), strict=True):
        np.testing.assert_allclose(after, before, atol=1e-4)


@pytest.mark.parametrize("how", ["stopped", "killed"])
def test_a_monitor_goes_on_where_it_was(cli, monkeypatch, tmp_path, how):
    """It had been piped the first 34 s, and was sounding for a disconnection that lasts from 26 to 42 s."""
    stored = STORED / "monitor_1" / how
    out = shutil.copytree(stored, tmp_path / "out")
    (tmp_path / "rest").write_bytes(b"".join(RECORDING.read_bytes().splitlines(keepends=True)[3401:]))
    with (tmp_path / "rest").open() as rest:
        monkeypatch.setattr(sys, "stdin", rest)
        done = cli("monitor", "-", "--no-web", "--out", out)
    assert done.returncode == 0, done.stderr
    # A stop closes the rows that are open, and a restart takes those back. A kill leaves only final rows.
    for name in ("breaths.csv", "events.csv"):
        final = cells(STORED / "monitor_1" / "killed" / name)
        assert all(
            now.items() >= then.items() for then, now in zip(final, cells(out / name)[: len(final)], strict=True)
        )
    assert (out / "monitor" / "log.csv").read_bytes().startswith((stored / "monitor" / "log.csv").read_bytes())
    result, whole = pvinet.load(out), pvinet.score(RECORDING)
    assert result.summary["duration_s"] == 48
    assert result.summary["breaths"] == len(result.breaths) == pytest.approx(len(whole.breaths), abs=2)
    assert result.breaths.start_s.diff().min() > 0
    assert "gap" not in set(result.events.label)
    (alarm,) = result.alarms.query("label == 'disconnection'").itertuples()
    assert alarm.raised_s < 34 < 40 < alarm.end_s


def test_no_column_or_key_has_gone():
    then, now = pvinet.load(STORED / "result_1"), pvinet.score(RECORDING)
    for name in ("breaths", "events", "alarms", "summary"):
        assert set(getattr(then, name)) <= set(getattr(now, name))
