"""Real exports, against what other readers make of them."""

import numpy as np
import pandas as pd
import pytest

import pvinet
from pvinet.errors import PvinetError
from tests.io.exports import MBAR_PER_CMH2O


@pytest.mark.parametrize("patient", ["05", "08", "09"])
def test_pb840_time_agrees_with_its_annotations(reference_data, patient):
    recording = pvinet.read(reference_data / f"pb840_breaths/patient{patient}.csv")
    breaths = pd.read_csv(reference_data / f"pb840_breaths/patient{patient}.annotations.csv")
    first_flows = [float(part.split(b"\n")[1].split(b",")[0]) for part in recording.path.read_bytes().split(b"BS,")[1:]]
    assert recording.flow[np.rint(breaths["start_s"] * 100).astype(int)].tolist() == first_flows
    assert (recording.duration_s, recording.skipped_rows) == (breaths["end_s"].max(), 0)


def test_servo_u_keeps_every_row(reference_data):
    files = sorted((reference_data / "servo_u").glob("*.txt"))
    assert len(files) == 4
    for file in files:
        rows = [line.split("\t") for line in file.read_text("utf-8").partition("[DATA]")[2].strip().splitlines()[1:]]
        recording = pvinet.read(file)
        assert recording.flow.tolist() == [float(row[3]) for row in rows]
        assert recording.pressure.tolist() == [float(row[2]) * MBAR_PER_CMH2O for row in rows]
        assert f"{recording.start_time:%Y-%m-%d %H:%M:%S:%f}" == f"2026-01-28 {rows[0][0]}000"


def test_single_breaths_of_infants(reference_data):
    folder = reference_data / "neonatal_examples"
    for name in pd.read_csv(folder / "manifest.csv")["recording"]:
        np.testing.assert_allclose(pvinet.read(folder / name).flow, pd.read_csv(folder / name)["flow [L/min]"])


@pytest.mark.parametrize("name", ["fleximag_pc", "nihon_r10c30"])
def test_real_flow_is_refused_only_when_inverted(reference_data, name):
    frame = pd.read_csv(reference_data / f"bench_efforts/{name}.csv")
    np.testing.assert_array_equal(pvinet.read(frame).channels["pmus"].values, frame["pmus [cmH2O]"])
    assert len(pvinet.read(frame).flow) == len(frame)
    frame["flow [L/min]"] *= -1
    with pytest.raises(PvinetError, match="inverted"):
        _ = pvinet.read(frame).flow
