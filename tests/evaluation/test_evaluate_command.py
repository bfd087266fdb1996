"""`pvinet evaluate`, on sets that `pvinet simulate` writes and users then change."""

import json
import shutil

import pandas as pd
import pytest

from pvinet.evaluation import evaluate
from pvinet.options import ScoreOptions
from tests.evaluation.by_hand import cycles, rows
from training.simulator import load_cohort
from training.simulator.writing import write_set

ANNOTATIONS = "simulated_1_000.annotations.csv"


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    return write_set(tmp_path_factory.mktemp("simulated"), load_cohort("neonatal"), 2, 20, 1).parent


@pytest.fixture
def own(simulated, tmp_path):
    return shutil.copytree(simulated, tmp_path / "own")


def relabelled(source, folder, table, **cells):
    """The first recording of a set, with other labels."""
    shutil.copytree(source, folder)
    pd.read_csv(folder / "manifest.csv").head(1).assign(**cells).to_csv(folder / "manifest.csv", index=False)
    table.to_csv(folder / ANNOTATIONS, index=False)
    return folder


def test_the_files_agree_with_each_other_and_name_their_data(cli, own, tmp_path):
    manifest, out = pd.read_csv(own / "manifest.csv"), tmp_path / "out"
    manifest.assign(patient=["=1+1", "b"], labelled_by="<b>$x^$", labels="effort;late_cycling").to_csv(
        own / "manifest.csv", index=False
    )
    for name in manifest["annotations"]:
        table = pd.read_csv(own / name)
        table[table["label"].isin(["effort", "late_cycling"])].to_csv(own / name, index=False)
    with (own / ANNOTATIONS).open("a") as file:
        file.write("9.0,9.2,effort\n9.01,9.2,effort\n9.02,9.2,effort\n")
    done = cli("evaluate", own, "--out", out, "--data", "simulated")
    assert done.returncode == 0, done.stderr
    efforts = sum((pd.read_csv(own / name)["label"] == "effort").sum() for name in manifest["annotations"])
    stored, errors = json.loads((out / "evaluation.json").read_text()), pd.read_csv(out / "errors.csv")
    effort, patients = stored["classes"]["effort"], pd.read_csv(out / "per_patient.csv")
    assert (stored["format_version"], stored["data"], effort["true"]) == (1, "simulated", efforts)
    assert patients.loc[patients["label"] == "effort", "hits"].sum() == effort["hits"]
    assert (errors["label"] == "effort").sum() == effort["missed"] + effort["false"] > 0
    assert set(patients["patient"]) == {"'=1+1", "b"}
    assert "\\<b\\>" in (out / "evaluation.md").read_text()
    assert all((out / name).read_bytes().startswith(b"\x89PNG") for name in ("worst_errors.png", "calibration.png"))


@pytest.mark.parametrize("detector", ["cnn", "rules"])
def test_a_detectors_own_events_are_labels_that_it_matches(cli, simulated, tmp_path, detector):
    cli("score", simulated / "simulated_1_000.csv", "--out", tmp_path / "scored", "--detector", detector)
    events = pd.read_csv(tmp_path / "scored" / "events.csv")
    folder = relabelled(simulated, tmp_path / "set", events, labels="inflation;effort", weight_kg="")
    scores = evaluate(folder, ScoreOptions(detector)).scores
    assert scores.loc["inflation", ["f1", "error_ms"]].tolist() == [1, 0]
    assert scores["missed"].sum() == 0


def test_partial_labels_are_said_to_be_partial(cli, simulated, tmp_path):
    table = rows(effort=[(3, 3.3)], hiccup=[(5, 6)])
    said = cli("evaluate", relabelled(simulated, tmp_path / "set", table, labels="hiccup")).stdout
    assert "only recall, for: effort" in said
    assert "does not have them: hiccup" in said
    assert "One patient gives no intervals" in said


@pytest.mark.parametrize(
    ("table", "labels", "message"),
    [
        (rows(effort=[(1, 2), (3000, 3300)]), "effort", f"{ANNOTATIONS}, line 3: The row starts at 3000 s"),
        (rows(), "", "no labels that this detector gives"),
    ],
)
def test_a_set_that_cannot_be_scored_is_refused(cli, simulated, tmp_path, table, labels, message):
    done = cli("evaluate", relabelled(simulated, tmp_path / "set", table, labels=labels), "--out", tmp_path / "out")
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr
    assert not (tmp_path / "out").exists()


def test_agreement_worked_by_hand(cli, simulated, tmp_path):
    breaths, labels = cycles(*range(11)), "breath;effort;late_cycling"
    first = rows(breath=breaths, late_cycling=[*breaths[:4], (15, 16)], effort=[(1, 2), (5, 6)])
    second = rows(breath=breaths, late_cycling=breaths[1:6], effort=[(1.1, 2.1)], reviewed=[(0, 10)])
    one = relabelled(simulated, tmp_path / "one", first, labels=f"{labels};late_trigger", labelled_by="A")
    other = relabelled(simulated, tmp_path / "other", second, labels=labels, labelled_by="B")
    assert cli("evaluate", one, "--against", other, "--out", tmp_path).returncode == 0
    scores = pd.read_csv(tmp_path / "agreement.csv", index_col="label")
    assert list(scores.index) == labels.split(";")
    # They agree on 7 of 10 cycles, and would on 5 by chance.
    assert scores.loc["late_cycling", ["both", "first_only", "second_only", "kappa"]].tolist() == [3, 1, 2, 0.4]
    # They agree on 8.8 of 10 s, and would on 7.4 by chance.
    expected = [2 / 3, 100, (8.8 - 7.4) / (10 - 7.4)]
    assert scores.loc["effort", ["f1", "bias_ms", "kappa"]].tolist() == pytest.approx(expected, abs=1e-4)


def test_agreement_needs_a_shared_class(cli, simulated, tmp_path):
    one, other = (relabelled(simulated, tmp_path / name, rows(), labels=name) for name in ("effort", "inflation"))
    assert "nothing to compare" in cli("evaluate", one, "--against", other).stderr
