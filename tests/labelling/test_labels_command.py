"""`pvinet labels`: making a set, adding to it and checking it."""

import numpy as np
import pytest

from pvinet.annotated_set import read_manifest
from pvinet.evaluation import evaluate
from pvinet.options import ScoreOptions


@pytest.fixture
def infant(ventilated, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "table.csv").write_text("start_s,end_s,late_cycling\n0.5,1.5,1\n1.5,2.5,0\n")
    return ventilated(**{"Edi [uV]": lambda t, recoil: np.interp((t - 0.4) % 1, [0, 0.3, 0.45], [0, 8, 0])})


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_weak_labels_are_what_the_rules_find_and_say_so(cli, infant):
    assert cli("labels", "rules", infant, "--out", "set").returncode == 0
    assert read_manifest("set")[0].labelled_by.startswith("model-labelled")
    scores = evaluate("set", ScoreOptions("rules")).scores
    assert scores.loc["inflation", "true"] >= 19
    assert scores[["missed", "false"]].sum().tolist() == [0, 0]


def test_sources_join_in_one_file_and_each_keeps_its_credit(cli, infant):
    cli("labels", "table", infant, "--from", "table.csv", "--out", "set", "--labelled-by", "A", "--patient", "p1")
    cli("labels", "edi", infant, "--out", "set", "--weight", "1.1")
    (entry,) = read_manifest("set")
    assert (entry.patient, entry.weight_kg, entry.labels) == ("p1", 1.1, ("breath", "late_cycling", "effort"))
    assert entry.labelled_by == "A; derived by pvinet from diaphragm activity (Edi) (effort)"
    said = cli("labels", "check", "set").stdout
    assert all(text in said for text in ("20 effort", "1 late_cycling", "No mistakes"))


def test_labels_are_overwritten_only_on_request(cli, infant, tmp_path):
    command = ("labels", "table", infant, "--from", "table.csv", "--out", "set")
    cli(*command)
    before = contents(tmp_path / "set")
    (tmp_path / "table.csv").write_text("start_s,end_s,late_cycling\n0.5,1.5,0\n")
    assert "--replace" in cli(*command).stderr
    assert contents(tmp_path / "set") == before
    assert cli(*command, "--replace").returncode == 0
    assert "late_cycling" not in set(read_manifest("set")[0].read_annotations()["label"])


def test_labels_of_a_part_are_not_taken_for_labels_of_the_whole(cli, infant, tmp_path):
    cli("labels", "edi", infant, "--out", "set")
    before = contents(tmp_path / "set")
    assert "cover less" in cli("labels", "table", infant, "--from", "table.csv", "--out", "set").stderr
    assert contents(tmp_path / "set") == before


def test_check_names_file_and_line(cli, infant):
    cli("labels", "edi", infant, "--out", "set")
    with read_manifest("set")[0].annotations.open("a") as file:
        file.write("3,4,efort\n")
    done = cli("labels", "check", "set")
    assert done.returncode == 2
    assert "infant.annotations.csv, line 22: Unknown label 'efort'. Did you mean 'effort'?" in done.stderr


@pytest.mark.parametrize(
    ("source", "flags", "message"),
    [
        ("guess", (), "Choose one of: rules"),
        ("rules", (), "--out"),
        ("table", ("--out", "set"), "--from FILE"),
        ("rules", ("--out", "set", "--channel", "Edi"), "--channel goes with"),
        ("edi", ("--out", "table.csv"), "is a file"),
    ],
)
def test_wrong_flags_are_explained(cli, infant, source, flags, message):
    assert message in cli("labels", source, infant, *flags).stderr
