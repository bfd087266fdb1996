"""The exports, against what Ventiliser itself writes and reads."""

import dataclasses
import json
import shutil
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

import pvinet
from pvinet.errors import PvinetError
from pvinet.exports import write_export
from pvinet.io import spool
from pvinet.recording import Chunk, Recording
from rulebased.labels import KEY_POINTS

KINDS = ("Raw", "ms", "Annotations")


@pytest.fixture(scope="module")
def infant(tmp_path_factory):
    path = tmp_path_factory.mktemp("exports") / "infant.csv"
    path.write_text("".join(pvinet.example_path().read_text().splitlines(keepends=True)[:3001]))
    return path


@pytest.fixture(scope="module")
def result(infant):
    return pvinet.score(infant, detector="rules")


def ventiliser_tables(folder):
    return {kind: pd.read_csv(folder / f"infant_predicted_Breaths_{kind}.csv") for kind in KINDS}


@pytest.fixture(scope="module")
def ours(result, tmp_path_factory):
    return ventiliser_tables(write_export(result, tmp_path_factory.mktemp("ours"), "ventiliser")[0].parent)


@pytest.fixture(scope="module")
def peer(infant, result):
    """Ventiliser's pipeline, which has written its files beside the recording."""
    pytest.importorskip("atpbar").disable()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pipeline = pytest.importorskip("ventiliser.GeneralPipeline").GeneralPipeline()
        pipeline.configure(peep=result.breaths["peep_mbar"].median())
        pipeline.load_data(str(infant), [0, 1, 2])
        pipeline.process(log=False)
    return pipeline


def test_columns_and_types_are_those_that_ventiliser_writes(ours, peer, infant):
    for kind, theirs in ventiliser_tables(infant.parent).items():
        assert list(ours[kind].dtypes.items()) == list(theirs.dtypes.items())


@pytest.fixture(scope="module")
def labeller(ours, peer, result):
    """Ventiliser's labeller, holding our key points."""
    from ventiliser.BreathVariables import BreathVariables
    from ventiliser.PhaseLabeller import PhaseLabeller

    labeller = PhaseLabeller()
    labeller.configure()
    labeller.breaths = []
    for row in ours["Raw"][["breath_number", "breath_start", "breath_end", *KEY_POINTS]].to_dict("records"):
        labeller.breaths.append(breath := BreathVariables())
        vars(breath).update(row)
        labeller._PhaseLabeller__calculate_features(breath, result.recording.pressure, result.recording.flow)
    return labeller


def test_ventiliser_derives_the_same_tables_from_our_key_points(ours, labeller, result):
    assert len(labeller.breaths) == len(result.breaths) > 20
    for kind, theirs in (("Raw", labeller.get_breaths_raw()), ("ms", labeller.get_breaths())):
        pd.testing.assert_frame_equal(ours[kind], theirs, check_dtype=False, atol=1e-3)


@pytest.mark.parametrize(("signal", "points"), [("flow", KEY_POINTS[:8]), ("pressure", KEY_POINTS[8:])])
def test_ventiliser_derives_the_same_marks(ours, labeller, signal, points):
    """Where a state is empty, two key points share a sample, and Ventiliser may keep the empty one's mark."""
    samples, counts = np.unique(ours["Raw"][list(points)], return_counts=True)
    empty_at_end = ours["Raw"].query(f"{points[-1]} == breath_end")["breath_end"]
    alone = samples[(counts == 1) & (samples > 0) & ~np.isin(samples, empty_at_end)] - 1
    tables = ours["Annotations"], labeller.get_breath_annotations(3000)
    found, expected = (table.set_index("index")[f"{signal}_annotations"] for table in tables)
    assert len(alone) > 60
    assert found[alone].tolist() == expected[alone].tolist()
    assert set(found.index[found >= 0]) <= {0, *expected.index[expected >= 0]}


def test_ventiliser_loads_our_breaths_even_without_a_correlation(peer, result, tmp_path):
    from ventiliser.Evaluation import Evaluation

    flat = dataclasses.replace(result, breaths=result.breaths.assign(pressure_flow_correlation=np.nan))
    loaded = Evaluation.load_breaths_from_csv(write_export(flat, tmp_path, "ventiliser")[0])
    assert [breath.breath_start / 100 for breath in loaded] == result.breaths["start_s"].tolist()


def test_key_points_are_the_samples_of_the_breath_table(ours, result):
    whole = result.breaths["vte_ml"].notna().to_numpy()
    for point in KEY_POINTS:
        seconds = result.breaths[f"{point}_s"].fillna(result.breaths["start_s"])
        np.testing.assert_allclose(ours["Raw"][point][whole] / 100, seconds[whole])


def test_a_cycle_may_lie_in_several_chunks(ours, result, tmp_path):
    pressure, flow = result.recording.pressure, result.recording.flow
    chunks = [Chunk(at, pressure[at : at + 37], flow[at : at + 37]) for at in range(0, len(flow), 37)]
    cut = dataclasses.replace(result, recording=Recording(lambda tally: iter(chunks), name="infant", format="arrays"))
    write_export(cut, tmp_path, "ventiliser")
    pd.testing.assert_frame_equal(ventiliser_tables(tmp_path)["Raw"], ours["Raw"])


def test_parquet_holds_the_tables_and_the_summary(result, tmp_path):
    pytest.importorskip("pyarrow")
    for path in write_export(result, tmp_path, "parquet"):
        pd.testing.assert_frame_equal(pd.read_parquet(path), getattr(result, path.stem), check_dtype=False)
        assert json.loads(pl.read_parquet_metadata(path)["pvinet_summary"]) == result.summary


def test_a_result_without_breaths_has_the_same_columns(ours, result, tmp_path):
    dataclasses.replace(result, breaths=result.breaths[:0], events=result.events[:0]).save(tmp_path)
    empty = pvinet.load(tmp_path, result.recording)
    write_export(empty, tmp_path, "ventiliser")
    assert [list(table) for table in ventiliser_tables(tmp_path).values()] == [list(table) for table in ours.values()]
    full = write_export(result, tmp_path / "full", "parquet")
    assert [*map(pl.read_parquet_schema, write_export(empty, tmp_path, "parquet"))] == [
        *map(pl.read_parquet_schema, full)
    ]


def test_the_command_writes_the_same_and_refuses_an_unknown_export_at_once(cli, ours, infant, tmp_path):
    run = cli("score", infant, "--out", tmp_path, "--export", "xml")
    assert "parquet, ventiliser" in run.stderr and not list(tmp_path.iterdir())
    cli("score", infant, "--out", tmp_path, "--detector", "rules", "--export", "ventiliser")
    for kind, table in ventiliser_tables(tmp_path).items():
        pd.testing.assert_frame_equal(table, ours[kind])
    with pytest.raises(PvinetError, match="need the signals"):
        write_export(pvinet.load(tmp_path), tmp_path, "ventiliser")


@pytest.mark.parametrize("most_bytes", [1 << 30, 0])
def test_a_spooled_recording_is_parsed_once_unless_it_is_too_long(infant, tmp_path, monkeypatch, most_bytes):
    monkeypatch.setattr(spool, "_MOST_BYTES", most_bytes)
    monkeypatch.setattr(spool, "_LEAST_FREE_BYTES", 0)
    path = tmp_path / shutil.copy(infant, tmp_path)
    with spool.spooled(pvinet.read(path)) as recording:
        (first,) = recording.chunks()
        path.write_text(path.read_text().replace("[L/min]", "[mL/s]"))
        (second,) = recording.chunks()
    np.testing.assert_allclose(second.flow, first.flow * (1 if most_bytes else 0.06))
