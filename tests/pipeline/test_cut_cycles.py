"""Cycles that a gap or an end of the recording cuts."""

import numpy as np
import polars as pl
import pytest

import pvinet
from pvinet.exports import write_export


def passive_lung():
    """Without leak: 12 mL a breath and a time constant of 70 ms, inflated for 0.4 s from 0.5 s on, every 1.5 s."""
    phase = (np.arange(4000) / 100 - 0.5) % 1.5
    pressure = 5 + 12 * np.interp(phase, [0, 0.08, 0.4, 0.46], [0, 1, 1, 0])
    volume_ml, flow = 0.0, []
    for driving in pressure - 5:
        flow.append((driving - volume_ml) / 0.07)
        volume_ml += flow[-1] / 100
    return pressure, 0.06 * np.array(flow)


@pytest.mark.parametrize("detector", ["rules", "cnn"])
@pytest.mark.parametrize(
    ("cut_s", "measured"),
    [(0.3, []), (0.52, ["pip_mbar", "vti_ml"]), (1.3, ["pip_mbar", "vti_ml", "vte_ml", "peep_mbar", "leak_percent"])],
)
def test_what_was_not_measured_is_empty(detector, cut_s, measured, tmp_path):
    pressure, flow = (signal[: 3650 + round(100 * cut_s)] for signal in passive_lung())
    flow[1550 + round(100 * cut_s) : 2012] = np.nan
    result = pvinet.score(pvinet.Recording.from_arrays(pressure, flow), detector=detector, weight_kg=2)
    breaths = result.breaths
    truth = {"pip_mbar": 17, "vti_ml": 12, "vte_ml": 12, "peep_mbar": 5, "leak_percent": 0}
    for start_s in (15.5, 36.5):
        (row,) = breaths[(breaths["start_s"] - start_s).abs() < 0.1].to_dict("records")
        assert [name for name in truth if not np.isnan(row[name])] == measured
        assert np.isnan([row["expiratory_hold_s"], row["peep_time_s"]]).all()
    # The signal came back within an inflation. No row, cut or whole, has a wrong value.
    assert breaths.loc[breaths["start_s"].between(20, 21), "vti_ml"].isna().all()
    for name, value in truth.items():
        assert breaths[name].dropna().to_numpy() == pytest.approx(value, abs=1)
    raw = pl.read_csv(write_export(result, tmp_path, "ventiliser")[0])
    assert raw.select("inspiration_initiation_length", "pip_length", "expiratory_hold_length").to_numpy().min() >= 0
    assert not raw.null_count().to_numpy().any()
