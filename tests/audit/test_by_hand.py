"""Every expected figure here is worked out from the blocks and alarm rows of conftest.py, not by pvinet."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pvinet import audit
from pvinet.errors import PvinetError
from pvinet.io import read_log


@pytest.fixture(scope="module")
def ventilation(export):
    return audit.Ventilation(read_log(export), weight_kg=2)


@pytest.fixture(scope="module")
def volume(ventilation):
    return audit.audit_volume(ventilation).tables


@pytest.fixture(scope="module")
def alarms(ventilation):
    return audit.audit_alarms(ventilation)


def test_each_exclusion_takes_its_block(volume):
    assert volume["volume_exclusions"].set_index("reason")["readings"].to_dict() == {
        "pip_below_peep": 6,
        "volume_too_large": 7,
        "minute_volume_too_large": 8,
        "rate_too_high": 9,
        "missing": 10,
    }


def test_volumes_and_pressures(volume):
    figures = volume["volume_guarantee"].set_index("measure")["with_guarantee"]
    seconds = {
        "within_10_percent_of_target_percent": 300 + 540,
        "within_1_ml_per_kg_of_target_percent": 300 + 540,
        # A PIP of 25 is at the limit only before Pmax is raised.
        "at_pmax_percent": 100,
        "limited_by_pmax_percent": 100,
        "limited_by_over_1_ml_per_kg_percent": 100,
        "inflating_under_5_mbar_percent": 200,
        "under_4_ml_per_kg_percent": 100,
        "outside_4_to_6_ml_per_kg_percent": 100 + 200 + 20,
        "outside_4_to_8_ml_per_kg_percent": 100 + 20,
    }
    assert figures[list(seconds)].tolist() == approx([100 * count / 1160 for count in seconds.values()])
    assert figures[["readings", "limited_by_pmax_s", "median_pmax_minus_pip_mbar"]].tolist() == [1160, 100, 5]


def test_volume_by_leak_and_by_setting(volume):
    by_leak = volume["volume_by_leak"][["leak_from_percent", "readings", "median_volume_minus_target_ml_per_kg"]]
    assert by_leak.values.tolist() == [[0, 500, 0], [10, 560, 0], [50, 100, -1.5]]
    periods = volume["volume_by_setting"][["start_s", "end_s", "set_vt_target_ml", "median_pmax_minus_pip_mbar"]]
    assert periods.values.tolist() == [[0, 600, 10, 7], [600, 1160, 12, 5]]


def test_supported_breaths_count_only_in_minutes_that_have_them(volume):
    assert volume["mandatory_and_supported"].values.tolist() == [
        ["pip_mbar", 10, 25, 15, 0.6, 0],
        ["volume_ml", 10, 12, 6, 0.5, 0],
    ]


def test_alarms_by_type(alarms):
    types = alarms.table.set_index("alarm")
    # Twenty minutes are a 72nd of a day.
    assert types.loc["Tidal volume < low Limit"].tolist() == approx([10, 720, 45 * 72 / 60, 4, 4, 9, 0])
    assert types.loc["Minute volume > high limit"].tolist() == approx([2, 144, 150 * 72 / 60, 150, 150, 150, 1])
    assert types.loc["Check neonatal flow sensor", ["number", "longest_s", "unpaired_rows"]].tolist() == [1, 650, 0]
    assert types.loc["Tube obstructed", ["number", "unpaired_rows"]].tolist() == [0, 1]
    text = " ".join(alarms.findings)
    assert "14 alarms in 20 min: 42.0 an hour" in text
    assert f"active for {100 * (45 + 1150 - 450) / 1200:.0f}% of the time" in text
    assert "2 starts without an end" in text


def test_clusters_prolonged_alarms_and_limits(alarms):
    assert alarms.tables["alarm_clusters"].values.tolist() == [
        ["Tidal volume < low Limit", 300, 390, 10, "2019-02-28T10:24:05.924+01:00"]
    ]
    assert alarms.tables["alarm_prolonged"]["alarm"].tolist() == ["Check neonatal flow sensor"]
    limits = alarms.tables["alarm_limits"][["set_to", "actual_median", "beyond_limit_percent"]]
    np.testing.assert_allclose(limits, [[0.8, 0.5, 100 * 200 / 600], [1, 0.6, 100 * 8 / 600], [90, 60, 100 * 9 / 1200]])


@pytest.mark.parametrize(
    "text",
    [
        "time_s,pCO2\n720,6.1\n1320,5.2\n9000,5",
        "Time,pCO2\n2019-02-28 10:31:05.924,6.1\n2019-02-28 10:41:05.924,5.2\n2019-03-01 10:00,5",
        "time,pCO2\n2019-02-28T09:31:05.924Z,6.1\n2019-02-28T09:41:05.924Z,5.2\n2019-02-27T09:00:00Z,5",
        "Date;Time;pCO2\n28.02.2019;10:31:05.924;6,1\n28.02.2019;10:41:05.924;5,2\n28.02.2019;23:00;5",
    ],
)
def test_gas_windows(ventilation, tmp_path, text):
    (tmp_path / "gases.csv").write_text(text)
    table = audit.audit_gases(ventilation, tmp_path / "gases.csv", parameters=["volume_ml"]).table
    # The second window loses 30 s of artefact, and keeps the 10 s that lack only PIP.
    means = [(300 * 10 + 100 * 7 + 200 * 13) / 600, (550 * 12 + 20 * 17) / 570, np.nan]
    assert table["volume_ml_mean"].tolist() == approx(means, nan_ok=True)
    assert table["covered_percent"].tolist() == approx([100, 95, 0])
    assert table["pCO2"].tolist() == [6.1, 5.2, 5]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("pH,pCO2\n7.3,6", {}, "a column called time"),
        ("time,pH\n,7.3", {}, "line 2: the gas has no time"),
        ("time,pH\n01/02/2019 10:00,7.3", {}, "--date-order"),
        ("time_s,pH\n700,7.3", {"parameters": ["pip"]}, "pip_mbar"),
        ("time_s,pH\n700,7.3", {"window_min": 0}, "window"),
    ],
)
def test_bad_gas_tables_name_the_remedy(ventilation, tmp_path, text, options, message):
    (tmp_path / "gases.csv").write_text(text)
    with pytest.raises(PvinetError, match=message):
        audit.audit_gases(ventilation, tmp_path / "gases.csv", **options)


def test_the_command_writes_guarded_tables_and_clears_stale_ones(cli, export, tmp_path):
    (tmp_path / "gases.csv").write_text("time_s,BE,@note,id\n720,-2.5,=cmd,007")
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "rise_time.csv").write_text("of another infant")
    done = cli("audit", export, "--out", tmp_path / "out", "--weight", 2, "--gases", tmp_path / "gases.csv")
    assert done.returncode == 0, done.stderr
    assert "PIP reached Pmax in 8.6% of the time (100 s)" in done.stdout
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert {"volume_guarantee.png", "alarm_types.png", "gas_windows.png"} <= written
    assert "rise_time.csv" not in written
    assert "'=1+1 $\\frac$" in pd.read_csv(tmp_path / "out" / "alarm_types.csv")["alarm"].tolist()
    header, row = (tmp_path / "out" / "gas_windows.csv").read_text().splitlines()
    assert header.startswith("time_s,BE,'@note,id,")
    assert row.startswith("720,-2.5,'=cmd,007,")


def test_the_command_refuses_what_it_cannot_use(cli, export, tmp_path):
    (tmp_path / "gas_windows.csv").write_text("time_s\n720")
    for arguments, message in (
        (["--gases", tmp_path / "gas_windows.csv"], "would overwrite"),
        (["--gases", tmp_path / "absent.csv"], "no file"),
        (["--offset", 0], "--accelerometer"),
        (["--target", 0], "target volume"),
    ):
        done = cli("audit", export, "--out", tmp_path, *arguments)
        assert (done.returncode, message in done.stderr) == (2, True), done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["gas_windows.csv"]
