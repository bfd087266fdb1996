"""Logs with parts missing, logs beside waveforms, and waveforms alone."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import pvinet
from pvinet import audit
from pvinet.audit import alarm_log
from pvinet.audit.clocks import counted_from
from pvinet.io import read_log
from tests.io import exports
from training.simulator import simulate

NOTHING = pd.DataFrame({"time_s": []})


@pytest.fixture(scope="module")
def log(export):
    return read_log(export)


@pytest.fixture(scope="module")
def infant():
    """Passive and without leak, so every inflation gives the target of 10 mL."""
    settings = {"mode": "CMV", "volume_guarantee": 1, "tidal_ml_per_kg": 5, "inspiratory_s": 0.4, "rise_s": 0.2}
    faultless = {"effort": 0, "leak": 0, "artefacts_per_hour": 0, "expiratory_gain": 1, "flow_offset_l_per_min": 0}
    return simulate((71, 0), 60, weight_kg=2, pmax_margin_mbar=20, edge="linear", **settings, **faultless)


@pytest.fixture(scope="module")
def result(infant):
    return pvinet.score(pvinet.Recording.from_arrays(infant.pressure, infant.flow), weight_kg=2)


def rows(*events):
    return pd.DataFrame(events, columns=["time_s", "name", "active"]).astype({"time_s": float, "active": bool})


def test_waveforms_with_given_settings(result):
    given = audit.GivenSettings(vt_target_ml=10, pmax_mbar=60, slope_s=0.2)
    tables = audit.audit_volume(audit.Ventilation(result=result, weight_kg=2, given=given)).tables
    figures = tables["volume_guarantee"].set_index("measure")["all"]
    assert figures["median_volume_percent_of_target"] == approx(100, abs=8)
    assert figures["at_pmax_percent"] == 0
    assert tables["rise_time"][["set_s", "median_s"]].values.tolist() == [[0.2, approx(0.2, abs=0.08)]]


def test_a_set_ti_tells_supported_from_mandatory_inflations(result):
    breaths = result.breaths.assign(kind="triggered", artefact=0, pressure_rise_start_s=0.0)
    supported = breaths.index % 2 == 1
    breaths["pressure_drop_start_s"], breaths["vte_ml"] = np.where(supported, 0.25, 0.41), np.where(supported, 4, 10)
    ventilation = audit.Ventilation(result=replace(result, breaths=breaths), given=audit.GivenSettings(ti_s=0.4))
    table = audit.audit_volume(ventilation).tables["mandatory_and_supported"].set_index("measure")
    assert table.loc["volume_ml", ["mandatory", "supported"]].tolist() == [10, 4]


def test_alarms_are_compared_only_where_there_are_waveforms(log, result):
    own = pd.DataFrame({"start_s": [20.0, 335.0], "end_s": [30.0, 338.0], "label": ["apnoea", "large_leak"]})
    gap = pd.DataFrame({"start_s": [305.0], "end_s": [325.0], "label": ["gap"]})
    scored = replace(result, alarms=own, events=gap, summary=result.summary | {"duration_s": 380.0})
    table = audit.audit_alarms(audit.Ventilation(log, scored)).tables["alarm_comparison"]
    # Low volume alarms start at 300, 330, ... 380 s in the 360 s of waveforms; those of 330 to 360 s are near 335.
    assert table.values.tolist() == [
        ["ventilator", "Tidal volume < low Limit", 7, approx(70), 4],
        ["pvinet", "apnoea", 1, approx(10), 0],
        ["pvinet", "large_leak", 1, approx(10), 1],
    ]


def test_a_result_gives_the_report_its_parts(log, infant, result):
    assert audit.audit_result(result) == []
    logged = replace(result, recording=pvinet.Recording.from_arrays(infant.pressure, infant.flow, log=log))
    volume, alarms = audit.audit_result(logged)
    assert volume.table.set_index("measure").loc["median_volume_ml_per_kg", "all"] == 6
    assert "pvinet would have raised" in alarms.findings[-1]


@pytest.mark.parametrize("absent", ["measurements", "settings", "modes", "alarms", "alarm_limits"])
def test_any_file_of_the_log_may_be_empty(log, absent):
    empty = getattr(log, absent)[:0] if absent in ("modes", "alarms") else NOTHING
    ventilation = audit.Ventilation(replace(log, **{absent: empty}))
    volume, alarms = audit.audit_volume(ventilation), audit.audit_alarms(ventilation)
    assert (volume is None) == (absent == "measurements")
    assert alarms.table["number"].sum() == (0 if absent == "alarms" else 14)
    assert "nan" not in " ".join(alarms.findings + (volume.findings if volume else ())).split()


def test_a_target_counts_only_under_volume_guarantee(log):
    modes = {"time_s": [0.0, 300, 400], "mode": ["SIPPV", "SIPPV", "HFOV"], "volume_guarantee": [True, False, True]}
    tables = audit.audit_volume(audit.Ventilation(replace(log, modes=pd.DataFrame(modes)))).tables
    figures = tables["volume_guarantee"].set_index("measure")
    assert figures.loc["readings"].tolist() == [400, 300, 100]
    assert figures.loc["at_pmax_s", "all"] == 0
    assert tables["volume_exclusions"].values.tolist() == [["other_mode", 800, 800]]


def test_a_pause_in_logging_is_neither_time_nor_part_of_an_alarm(log):
    times = np.r_[0:600, 4000:4600].astype(float)
    paused = replace(
        log, measurements=log.measurements.assign(time_s=times), alarms=rows((590, "A", 1), (4001, "A", 0))
    )
    part = audit.audit_alarms(audit.Ventilation(paused))
    assert part.tables["alarm_episodes"]["status"].tolist() == [alarm_log.OPEN, alarm_log.NO_START]
    assert part.table["per_24_h"].tolist() == [approx(72)]


def test_a_log_can_count_from_the_waveforms_start(log):
    shifted = counted_from(log, (exports.START - timedelta(seconds=30)).replace(tzinfo=None))
    assert shifted.settings["time_s"].tolist() == [30, 630]
    assert shifted.start_time == exports.START - timedelta(seconds=30)


def test_a_fabian_log(cli, tmp_path):
    (tmp_path / "case.txt").write_bytes("\n".join(exports.fabian_log()).encode("latin-1"))
    done = cli("audit", tmp_path / "case.txt", "--out", tmp_path, "--weight", 1)
    assert done.returncode == 0, done.stderr
    figures = pd.read_csv(tmp_path / "volume_guarantee.csv", index_col="measure")["with_guarantee"]
    # 4.5 and 4.7 mL against 5, at 20 and 21 cmH2O under a limit of 25, two seconds each.
    found = figures[["median_volume_percent_of_target", "median_pmax_minus_pip_mbar", "duration_s"]]
    assert found.tolist() == approx([92, 4.5 * exports.MBAR_PER_CMH2O, 4], abs=1e-3)
    assert pd.read_csv(tmp_path / "alarm_types.csv").loc[0, ["alarm", "median_s"]].tolist() == [
        "Patient disconnected",
        2,
    ]


@given(st.lists(st.tuples(st.sampled_from("AB"), st.booleans()), max_size=30))
def test_every_alarm_row_is_accounted_for(states):
    logged = rows(*((10 * index, *state) for index, state in enumerate(states)))
    alarms = alarm_log.pair_alarms(logged, np.array([[0.0, 300.0]]))
    assert alarms["start_s"].dropna().tolist() == logged["time_s"][logged["active"]].tolist()
    assert sorted(alarms["end_s"].dropna()) == logged["time_s"][~logged["active"]].tolist()
    seconds = {second for row in alarms.dropna().itertuples() for second in range(int(row.start_s), int(row.end_s))}
    assert alarm_log.sounding_s(alarms) == len(seconds)


@pytest.mark.parametrize(
    ("starts", "expected"),
    [(np.arange(9), []), (np.arange(30) * 67, []), (np.arange(30) * 66, [30]), (np.r_[0:12, 900, 2000:2010], [12, 10])],
)
def test_clusters(starts, expected):
    assert alarm_log.clusters(pd.DataFrame({"alarm": "A", "start_s": starts}))["number"].tolist() == expected
