"""`pvinet finetune`: what it learns, what it keeps, what it says and what it tells MLflow."""

import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pvinet
from pvinet.annotated_set import write_annotations, write_manifest
from pvinet.evaluation import Comparison, Evaluation, evaluate
from pvinet.evaluation.comparison import Outcomes
from pvinet.options import ScoreOptions
from pvinet.pipeline.cnn.model import load_model
from training.benchmark import finetuning
from training.benchmark.section import Settings
from training.finetune.plan import Plan, Round
from training.finetune.report import RULES, TUNED, Report
from training.finetune.tuning import Tuned


def write_set(folder, entries, labels, change):
    """A set of the same recordings, with each annotation table changed."""
    written = []
    for index, entry in enumerate(entries):
        path = folder / f"baby_doe_{index}.csv"
        write_annotations(path, change(entry.read_annotations()), labels)
        written.append(replace(entry, annotations=path, labels=labels, patient=path.stem, labelled_by="Dr Roe"))
    write_manifest(folder / "manifest.csv", written)
    return folder


def test_a_new_class_is_learnt_the_rest_is_kept_and_mlflow_learns_no_names(ward, tracked, cli, lab, tmp_path):
    def backups_as_own_class(table):
        cycles, triggered = (table[table["label"] == label] for label in ("breath", "triggered"))
        own = np.searchsorted(cycles["start_s"], triggered["start_s"], side="right") - 1
        return pd.concat([cycles, cycles.drop(cycles.index[own]).assign(label="machine_breath")])

    folder = write_set(tmp_path, ward, ("breath", "machine_breath"), backups_as_own_class)
    done = cli("finetune", folder, "--out", tmp_path / "unit.onnx", "--steps", 40, "--name", "unit")
    assert done.returncode == 0, done.stderr
    assert all(words in done.stdout for words in ("Bundled F1", "Tuned F1", "Rules F1", "mean: machine_breath"))
    assert "Held out: baby_doe_" in (tmp_path / "unit.report.md").read_text()

    model, bundled = load_model("models:/unit@newest"), load_model()
    assert model.path.read_bytes() == (tmp_path / "unit.onnx").read_bytes()
    assert model.info.calibration["adult"] == bundled.info.calibration["adult"]
    metrics = tracked.get_run(model.info.mlflow_run_id).data.metrics
    assert metrics["f1/tuned/machine_breath"] > 0.7
    before, after = (evaluate(ward, ScoreOptions(model=str(each.path))).scores["f1"] for each in (bundled, model))
    assert (after - before)[["inflation", "effort", "triggered"]].min() > -0.03

    with closing(sqlite3.connect(lab / "mlflow.db")) as database:
        recorded = "".join(database.iterdump()).encode()
    files = [file for file in (lab / "mlruns").rglob("*") if file.is_file() and model.info.mlflow_run_id in file.parts]
    assert {"model.onnx", "report.md"} <= {file.name for file in files}
    recorded += b"".join(map(Path.read_bytes, files))
    assert not [name for name in (b"baby_doe", b"Dr Roe", ward[0].recording.stem.encode()) if name in recorded]

    # The tuned model is a start like any other, and keeps its class through labels that do not mention it.
    again = write_set(tmp_path / "again", ward[:2], ("effort",), lambda table: table[table["label"] == "effort"])
    flags = ("--model", "models:/unit@newest", "--folds", 2, "--steps", 1, "--log-patient-data")
    done = cli("finetune", again, "--out", tmp_path / "again.onnx", *flags)
    assert "Starting F1" in done.stdout and "in 2 folds" in done.stdout
    assert pvinet.score(pvinet.example_path(), model=tmp_path / "again.onnx").breaths["machine_breath"].any()
    run_id = load_model(tmp_path / "again.onnx").info.mlflow_run_id
    assert "baby_doe_1" in Path(tracked.download_artifacts(run_id, "per_patient.csv", str(tmp_path))).read_text()


def test_a_few_breaths_of_one_patient_give_a_model_and_a_warning(ward, tracked, cli, tmp_path):
    def three_breaths(table):
        cycles = table[table["label"] == "breath"].iloc[[3, 9, 15]]
        return pd.concat([cycles, cycles.assign(label="reviewed"), cycles[:1].assign(label="late_cycling")])

    folder = write_set(tmp_path, ward[:1], ("breath", "late_cycling"), three_breaths)
    done = cli("finetune", folder, "--out", tmp_path / "thin.onnx", "--steps", 2)
    assert "Not tested: the data is too thin" in done.stdout
    assert "under 30 examples: breath, late_cycling" in done.stdout
    assert len(pvinet.score(ward[1].recording, model=tmp_path / "thin.onnx").breaths) > 10


@pytest.mark.parametrize(
    ("labels", "rows", "flags", "message"),
    [
        (("effort",), 0, (), "no labels yet"),
        (("pip_mbar",), 5, (), "clash with a column"),
        (("effort",), 5, ("--folds", 3), "3 folds need as many"),
        (("effort",), 5, ("--test", "."), "also in"),
        (("effort",), 5, ("--test", ".", "--folds", 2), "Give one of them"),
        (("effort",), 5, ("--out", "manifest.csv"), "such as unit.onnx"),
        (("effort",), 5, ("--name", "a'b"), "cannot name a model"),
        (("effort",), 5, ("--model", "manifest.csv"), "not an ONNX model"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_is_written(
    labels, rows, flags, message, ward, cli, tmp_path, monkeypatch
):
    monkeypatch.chdir(write_set(tmp_path, ward[:2], labels, lambda table: table[:rows]))
    files = {file: file.read_bytes() for file in tmp_path.iterdir()}
    done = cli("finetune", ".", "--out", "unit.onnx", *flags)
    assert done.returncode == 2 and message in done.stderr
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == files


def finding(hits):
    """An evaluation in which each patient has 100 efforts, of which so many are found."""

    def comparison(count):
        outcomes = Outcomes(np.zeros((100, 2)), np.ones(100, bool), np.arange(100) < count, *np.zeros((2, 100)))
        return Comparison({"effort": outcomes}, frozenset(["effort"]), (), 60, 60, 100, 0)

    return Evaluation((str(patient), comparison(count)) for patient, count in enumerate(hits))


@pytest.mark.parametrize(
    ("before", "after", "words"),
    [
        # The patients differ far more than the models do, so only a paired comparison sees these two.
        ([20, 50, 70, 90], [22, 52, 72, 92], "is better than the bundled model"),
        ([20, 50, 70, 90], [19, 49, 69, 89], "is WORSE than the bundled model"),
        ([80, 80, 80, 80], [90, 70, 85, 78], "not clearly better"),
        ([50, 50], [90, 90], "too thin to tell"),
        ([90], [50], "is WORSE"),
    ],
)
def test_the_verdict_follows_the_evidence(before, after, words, ward):
    plan = Plan(Round(ward[:1], ward[1 : 1 + len(before)], []), [], [])
    held_out = {"Bundled": finding(before), TUNED: finding(after), RULES: finding(before)}
    report = Report("Bundled", plan, Tuned(Path(), 1, "", [], 0), held_out, [finding([]), finding([])])
    assert words in report.text().splitlines()[-1]


def test_the_benchmark_part_runs(tmp_path):
    section = finetuning.run(Settings(None, None, True, tmp_path))
    assert "### Learning curve" in section.markdown and "finetuning_curve" in section.figures
    assert np.isfinite([section.metrics["error_cut"], section.metrics["pretraining_gain"]]).all()
