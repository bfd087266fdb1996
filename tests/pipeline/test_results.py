"""The files that `score` writes, and what opens them."""

import json
from datetime import UTC, datetime, timedelta
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

import pvinet
from pvinet import tables
from pvinet.options import ScoreOptions
from pvinet.pipeline.offline import score_to_folder
from rulebased.kernels import use_compiled
from rulebased.labels import INTERACTIONS, KEY_POINTS, TRIGGER_FAULTS
from training.simulator import simulate


@pytest.fixture(scope="module")
def result():
    return pvinet.score(pvinet.example_path())


def test_the_command_writes_the_tables_of_the_library(cli, result, tmp_path):
    run = cli("score", pvinet.example_path(), "--out", tmp_path)
    assert run.returncode == 0
    assert "Asynchrony index" in run.stdout
    assert "not a medical device" in run.stdout
    loaded = pvinet.load(tmp_path)
    for name in tables.NAMES:
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(result, name))
    assert loaded.summary == result.summary


def test_the_breath_table_has_its_promised_columns(result):
    promised = {"start_s", "end_s", "kind", "pip_mbar", "peep_mbar", "vti_ml", "vte_ml", "leak_percent"}
    promised |= {"trigger_delay_s", "cycling_delay_s", *(f"{name}_s" for name in KEY_POINTS)}
    assert promised | {prefix + name for name in INTERACTIONS for prefix in ("", "p_")} <= set(result.breaths)


def test_the_summary_follows_from_the_tables(result):
    inflations = result.breaths.query("artefact == 0 and kind != 'unassisted'")
    for key, labels in (("asynchrony_index_percent", INTERACTIONS), ("trigger_fault_index_percent", TRIGGER_FAULTS)):
        assert result.summary[key] == pytest.approx(100 * inflations[list(labels)].any(axis=1).mean(), abs=0.006)
    for label in INTERACTIONS:
        count = result.summary["interactions"][label]["count"]
        assert count == result.breaths[label].sum() == (result.events.label == label).sum()


def test_trigger_delay_is_near_the_simulated_one():
    calm = dict.fromkeys(("artefacts_per_hour", "entrainment", "pause_share", "aftershock_share"), 0)
    infant = simulate(3, 60, mode="SIPPV", effort=0.8, weight_kg=2, trigger_delay_s=0.12, **calm)
    onsets, rises = infant.spans["effort"][:, 0], infant.spans["triggered"][:, 0]
    truth = np.median(rises - onsets[np.searchsorted(onsets, rises) - 1]) / 100
    breaths = pvinet.score(pvinet.Recording.from_arrays(infant.pressure, infant.flow)).breaths
    assert breaths.trigger_delay_s.median() == pytest.approx(truth, abs=0.025)


def test_a_clock_gives_iso_times(result):
    start = datetime(2024, 3, 1, 23, 59, 30, tzinfo=UTC)
    timed = pvinet.score(
        pvinet.Recording.from_arrays(result.recording.pressure, result.recording.flow, start_time=start)
    )
    seconds = [(datetime.fromisoformat(time) - start).total_seconds() for time in timed.breaths.time]
    assert seconds == pytest.approx(timed.breaths.start_s.tolist())


def test_both_csv_writers_give_the_same_bytes(result):
    use_compiled()
    table = {name: np.tile(values.to_numpy(), 4) for name, values in result.breaths.items()}
    table["small"] = np.linspace(-0.01, 0.01, tables.length(table)).round(4) + 0.0
    rows = ({name: values[i : i + 1] for name, values in table.items()} for i in range(tables.length(table)))
    assert tables.csv_rows(table) == b"".join(map(tables.csv_rows, rows))


def test_an_error_leaves_earlier_results_as_they_were(cli, result, tmp_path):
    result.save(tmp_path / "out")
    before = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    flat = tmp_path / "flat.csv"
    flat.write_text("time [s],pressure [mbar],flow [L/min]\n" + "".join(f"{i / 100},5,0\n" for i in range(500)))
    run = cli("score", flat, "--out", tmp_path / "out")
    assert run.returncode == 2
    assert "flat" in run.stderr
    assert {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--detector", "svm"], "Choose one of: cnn, rules"),
        (["--weight", "1500"], "Give it in kg"),
        (["--model", "missing.onnx"], "no model file"),
        (["--model", pvinet.example_path()], "not an ONNX model"),
        (["--detector", "rules", "--model", "x.onnx"], "rules use no model"),
    ],
)
def test_bad_options_name_the_remedy(cli, tmp_path, arguments, message):
    run = cli("score", pvinet.example_path(), "--out", tmp_path / "out", *arguments)
    assert run.returncode == 2
    assert message in run.stderr
    assert not (tmp_path / "out").exists()


def test_a_result_from_a_newer_release_is_refused(result, tmp_path):
    result.save(tmp_path)
    (tmp_path / "summary.json").write_text(json.dumps(result.summary | {"format_version": 99}))
    with pytest.raises(pvinet.PvinetError, match="newer pvinet"):
        pvinet.load(tmp_path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": "99"}, "newer pvinet"),
        ({"rate_hz": "50"}, "other inputs"),
        ({"labels": "{"}, "not a pvinet"),
    ],
)
def test_a_model_that_does_not_fit_is_refused(tmp_path, change, message):
    import onnx

    from pvinet.resources import BUNDLED_MODEL

    model = onnx.load(BUNDLED_MODEL)
    onnx.helper.set_model_props(model, {entry.key: entry.value for entry in model.metadata_props} | change)
    onnx.save(model, tmp_path / "other.onnx")
    with pytest.raises(pvinet.PvinetError, match=message):
        pvinet.Stream(model=tmp_path / "other.onnx")


@pytest.mark.parametrize("start", ["2024-02-28T23:58:59.250", "1969-12-31T23:59:00-03:30", "2023-12-31T23:59:30+05:45"])
@pytest.mark.parametrize("rows", [3, 1000])
def test_clock_times_are_those_of_the_calendar(start, rows):
    start, milliseconds = datetime.fromisoformat(start), np.random.default_rng(0).integers(0, 3 * 86_400_000, rows)
    expected = [(start + timedelta(milliseconds=n)).isoformat(timespec="milliseconds") for n in milliseconds.tolist()]
    assert tables.with_clock({"start_s": milliseconds / 1000}, start)["time"].tolist() == expected


@pytest.mark.parametrize("failing", [0, -1])
def test_an_error_in_writing_on_the_other_core_is_raised(failing, tmp_path, monkeypatch):
    recording, calls = pvinet.read(pvinet.example_path()), []
    monkeypatch.setattr(tables, "csv_rows", lambda table: calls.append(table) or b"")
    score_to_folder(recording, tmp_path, ScoreOptions("rules"), threads=2)
    outcomes = [b""] * len(calls)
    outcomes[failing] = OSError("No space left")
    monkeypatch.setattr(tables, "csv_rows", Mock(side_effect=outcomes))
    with pytest.raises(OSError, match="No space left"):
        score_to_folder(recording, tmp_path, ScoreOptions("rules"), threads=2)
