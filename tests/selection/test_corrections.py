import json
import shutil

import pandas as pd
import pytest

import pvinet
from pvinet.evaluation import check_index, compare, draw_sample
from pvinet.shares import percent
from rulebased.labels import INTERACTIONS

CLASSES = (*INTERACTIONS, "artefact", "unassisted_breath")


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("cot") / "night.csv"
    path.write_text("".join(pvinet.example_path().read_text().splitlines(keepends=True)[:6001]))
    return path


@pytest.fixture(scope="module")
def plain(recording):
    return pvinet.score(recording)


def save(folder, recording, *parts):
    table = pd.concat([cycles[["start_s", "end_s"]].assign(label=label) for label, cycles in parts])
    table.to_csv(folder / "night.annotations.csv", index=False)
    (folder / "manifest.csv").write_text(
        "recording,annotations,patient,population,labels,labelled_by\n"
        f"{recording},night.annotations.csv,P1,neonatal,{';'.join(CLASSES)},a script\n"
    )
    return table


def test_reviewed_breaths_correct_their_rows_events_and_totals(tmp_path, recording, plain):
    seen = plain.breaths.iloc[10:30]
    said = {"false_trigger": seen.iloc[:3], "artefact": seen.iloc[5:7], "unassisted_breath": seen.iloc[8:9]}
    save(tmp_path, recording, ("reviewed", seen), *said.items())
    result = pvinet.score(recording, labels=tmp_path)
    breaths, summary = result.breaths, result.summary
    pd.testing.assert_frame_equal(breaths[plain.breaths.columns].drop(seen.index), plain.breaths.drop(seen.index))
    assert breaths.query("reviewed == 1").index.equals(seen.index)
    own = breaths.loc[seen.index]
    assert own[list(INTERACTIONS)].sum().loc[lambda count: count > 0].to_dict() == {"false_trigger": 3}
    assert (own.index[own["artefact"] == 1].tolist(), own.index[own["kind"] == "unassisted"].tolist()) == (
        [15, 16],
        [18],
    )
    for label in INTERACTIONS:
        assert (
            summary["interactions"][label]["count"] == breaths[label].sum() == (result.events["label"] == label).sum()
        )
    assert summary["excluded_s"]["artefact"] >= seen["end_s"][16] - seen["start_s"][15] - 0.001
    assert result.events["start_s"].is_monotonic_increasing
    assert summary["checked_index"] is None and "random sample" in summary["labels"]["why_unchecked"]


def test_a_sample_checks_the_index_from_the_command_line_as_in_python(tmp_path, recording, plain, cli):
    sample = draw_sample(plain, 20)
    table = save(tmp_path, recording, ("sampled", sample), ("late_cycling", sample.head(7)))
    run = cli("score", recording, "--out", tmp_path / "out", "--labels", tmp_path / "manifest.csv", "--report")
    checked = json.loads((tmp_path / "out/summary.json").read_text())["checked_index"]
    assert (checked["breaths"], checked["model_percent"]) == (20, plain.summary["asynchrony_index_percent"])
    assert checked == check_index(plain.breaths, table, CLASSES)
    assert checked == check_index(pvinet.load(tmp_path / "out").breaths, table, CLASSES)
    sentence = f"asynchrony index is {percent(checked['percent'])} (95% interval {percent(checked['low'])} to"
    assert sentence in run.stdout and sentence in (tmp_path / "out/report.html").read_text("utf-8")
    assert compare(table, plain, CLASSES).cycles == 20


def test_a_sample_can_be_labelled_in_a_spreadsheet(tmp_path, recording, plain, cli):
    plain.save(tmp_path / "out")
    form, drawn = tmp_path / "sample.csv", draw_sample(plain, 30)
    draw = ("labels", "sample", tmp_path / "out", "--out", form, "--breaths", 30)
    assert cli(*draw).returncode == 0 and "may hold labels" in cli(*draw).stderr
    table = pd.read_csv(form)
    assert table[["start_s", "end_s"]].equals(drawn) and table[list(CLASSES)].isna().all(axis=None)
    table.loc[:4, "late_cycling"] = 1
    table.to_csv(form, index=False)
    store = ("labels", "table", recording, "--from", form, "--out", tmp_path / "set")
    assert "line 2: Write 1 in the column sampled" in cli(*store).stderr
    table.loc[:19, "sampled"] = 1
    table.to_csv(form, index=False, sep=";", decimal=",")
    assert cli(*store).returncode == 0
    checked = pvinet.score(recording, labels=tmp_path / "set").summary["checked_index"]
    assert (checked["breaths"], checked["labels_alone"]["percent"], checked["notes"]) == (20, 25, [])


def test_labels_never_reach_another_recording_and_an_empty_file_says_nothing(tmp_path, recording, plain):
    save(tmp_path, recording, ("reviewed", plain.breaths.head(0)))
    copy = shutil.copy(recording, tmp_path / "night.csv")
    assert pvinet.score(copy, labels=tmp_path).summary["interactions"] == plain.summary["interactions"]
    copy.write_text(copy.read_text()[:-2000])
    with pytest.raises(pvinet.PvinetError, match="does not list"):
        pvinet.score(copy, labels=tmp_path)
