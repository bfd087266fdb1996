"""Efforts from reference channels: drawn ones, the simulator's, and those of real lung simulators."""

import numpy as np
import pandas as pd
import pytest

import pvinet
from pvinet.annotated_set import read_manifest
from pvinet.errors import PvinetError
from pvinet.evaluation.matching import match_onsets
from pvinet.labelling import from_reference
from training.benchmark.real_lungs import count_overlaps
from training.simulator import simulate
from training.simulator.writing import write_recording

ONSETS_S = np.arange(0.45, 19, 2)


def effort(time_s):
    """With every other inflation, rising for 0.3 s."""
    return np.interp((time_s - ONSETS_S[0]) % 2, [0, 0.3, 0.45], [0, 1, 0])


def noise(time_s):
    return np.random.default_rng(0).normal(0, 0.05, len(time_s))


@pytest.mark.parametrize(
    ("kind", "name", "shape"),
    [
        ("edi", "Edi [uV]", lambda t, recoil: 2 + 8 * effort(t) + noise(t)),
        ("muscle", "Pmus [cmH2O]", lambda t, recoil: -6 * effort(t) + noise(t)),
        ("muscle", "pmus [kPa]", lambda t, recoil: 0.6 * effort(t)),
        ("oesophageal", "Pes [mbar]", lambda t, recoil: 4 + 0.2 * recoil - 6 * effort(t) + noise(t)),
    ],
)
def test_drawn_efforts(ventilated, spans, kind, name, shape):
    labelling = from_reference(pvinet.read(ventilated(**{name: shape})), kind)
    assert labelling.labels == ("effort",)
    assert spans(labelling.table, "effort") == pytest.approx(ONSETS_S[:, None] + [0, 0.3], abs=0.05)


def test_a_gap_in_the_channel_is_unreviewed_and_not_free_of_effort(ventilated, spans):
    path = ventilated(**{"Edi [uV]": lambda t, recoil: np.where((t >= 6) & (t < 10), np.nan, 8 * effort(t))})
    table = from_reference(pvinet.read(path), "edi").table
    assert spans(table, "reviewed").ravel() == pytest.approx([0, 6, 10, 20], abs=0.02)
    assert len(spans(table, "effort")) == len(ONSETS_S) - 2


def test_a_missing_or_flat_channel_is_refused(ventilated):
    recording = pvinet.read(ventilated(**{"belt [uV]": lambda t, recoil: 1 + noise(t)}))
    with pytest.raises(PvinetError, match=r"'belt'.*--channel"):
        from_reference(recording, "edi")
    with pytest.raises(PvinetError, match="shows no effort"):
        from_reference(recording, "edi", "belt")


def test_the_simulators_efforts(spans, tmp_path):
    hits = total = 0
    for index in range(6):
        simulation = simulate((7, index), 30)
        if len(true := spans(simulation.events, "effort")):
            write_recording(simulation, tmp_path / "infant.csv")
            found = spans(from_reference(pvinet.read(tmp_path / "infant.csv"), "muscle").table, "effort")
            hits += (match_onsets(true[:, 0], found[:, 0], 0.15) >= 0).sum()
            total += len(true) + len(found)
    assert 2 * hits / total > 0.9


def test_real_lung_simulators(reference_data, spans):
    for entry in read_manifest(reference_data / "bench_efforts"):
        found = spans(from_reference(pvinet.read(entry.recording), "muscle").table, "effort")
        assert found[:, 0] == pytest.approx(spans(entry.read_annotations(), "effort")[:, 0], abs=0.05)


def test_a_passive_chest_with_a_heartbeat_has_no_effort_and_is_not_refused(ventilated):
    path = ventilated(**{"Pes [mbar]": lambda t, recoil: 4 + 0.3 * recoil + 0.7 * np.sin(2 * np.pi * 2.3 * t)})
    labelling = from_reference(pvinet.read(path), "oesophageal")
    assert labelling.labels == ("effort",)
    assert "effort" not in set(labelling.table.label)


def test_a_transducer_that_zeroes_itself_is_unreviewed(ventilated, spans):
    def pes(t, recoil):
        return np.where((t > 7.2) & (t < 8), 0, 6 + 0.2 * recoil - 6 * effort(t) + noise(t))

    table = from_reference(pvinet.read(ventilated(**{"Pes [mbar]": pes})), "oesophageal").table
    assert spans(table, "effort")[:, 0] == pytest.approx(ONSETS_S, abs=0.05)
    assert spans(table, "reviewed").ravel() == pytest.approx([0, 7.2, 8, 20], abs=0.4)


@pytest.mark.parametrize(("name", "most_false"), [("passive", 0), ("returning", 3), ("vigorous", 2)])
def test_real_oesophageal_pressure(reference_data, spans, name, most_false):
    path = reference_data / "oesophageal" / f"{name}.csv"
    dips = pd.read_csv(path.with_suffix(".dips.csv"), dtype=float).to_numpy()
    found = spans(from_reference(pvinet.read(path), "oesophageal").table, "effort")
    _, missed, false = count_overlaps(dips[dips[:, 2] >= 5, :2], dips[dips[:, 2] < 5, :2], found)
    assert missed <= 1
    assert false <= most_false
