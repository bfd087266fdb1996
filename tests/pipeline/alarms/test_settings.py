from pathlib import Path

import pandas as pd
import pytest

import pvinet
from pvinet.errors import PvinetError
from pvinet.pipeline.alarms.settings import load_alarm_settings
from tests.pipeline.alarms.splices import RATE, alarms_of, splice, ventilate

DISCONNECTED = splice(ventilate(90), "open, no flow", 40, 80)


@pytest.fixture
def written(tmp_path):
    def write(text):
        (tmp_path / "mine.yaml").write_text(text)
        return tmp_path / "mine.yaml"

    return write


def test_a_file_changes_only_what_it_names(written):
    changed = load_alarm_settings(written("apnoea: {wait_s: 15}\nadult:\n  large_leak: {leak_percent: 45}"))
    expected = load_alarm_settings()
    expected["neonatal"]["apnoea"]["wait_s"] = expected["adult"]["apnoea"]["wait_s"] = 15
    expected["adult"]["large_leak"]["leak_percent"] = 45
    assert changed == expected
    assert load_alarm_settings(written("")) == load_alarm_settings() != expected


def test_a_copy_of_the_first_release_s_settings_still_works():
    stored = Path(__file__).parents[2] / "stored" / "alarms_1.yaml"
    assert load_alarm_settings(stored)["neonatal"]["obstruction"]["wait_s"] == 4
    assert list(alarms_of(DISCONNECTED, alarms=stored).label) == ["disconnection"]


def test_settings_reach_the_alarms(written):
    (alarm,) = alarms_of(DISCONNECTED, alarms=written("disconnection: {wait_s: 10, priority: low}")).itertuples()
    assert alarm.priority == "low"
    assert alarm.raised_s == pytest.approx(50, abs=1)
    assert "disconnection" not in set(alarms_of(DISCONNECTED, alarms=written("disconnection: {enabled: false}")).label)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("apnea: {wait_s: 15}", "apnoea"),
        ("apnoea: {wait: 15}", "wait_s"),
        ("adult: {apnoea: {wait_s: -1}}", "from 0.5 to 7200"),
        ("apnoea: {wait_s: .nan}", "Give a number"),
        ("apnoea: {wait_s: soon}", "Give a number"),
        ("apnoea: {wait_s: true}", "Give a number"),
        ("apnoea: {enabled: 0}", "true or false"),
        ("apnoea: {priority: urgent}", "medium"),
        ("apnoea: {priority: [low]}", "medium"),
        ("apnoea: 15", "name: value"),
        ("1: {2: 3}", "apnoea"),
        ("large_leak: {leak_percent: 30}", "clear_percent below"),
        ("- apnoea", "top level"),
        ("apnoea: {wait_s: 15", "not valid YAML"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_the_remedy(written, text, words):
    with pytest.raises(PvinetError, match=words) as refused:
        pvinet.Stream(detector="rules", alarms=written(text))
    assert "mine.yaml" in str(refused.value)


def test_the_command_writes_the_alarms_and_nothing_after_bad_settings(cli, written, tmp_path):
    pressure, flow = DISCONNECTED
    table = pd.DataFrame({"pressure_mbar": pressure, "flow_l_per_min": flow})
    table.set_axis(table.index / RATE).to_csv(tmp_path / "cot.csv", index_label="time_s")
    command = ("score", tmp_path / "cot.csv", "--out", tmp_path / "out", "--alarms")
    for settings in (tmp_path / "absent.yaml", written("apnoea: 15")):
        refused = cli(*command, settings)
        assert refused.returncode
        assert "Traceback" not in refused.stderr
        assert not list(tmp_path.glob("out/*"))
    assert cli(*command, written("disconnection: {priority: medium}")).returncode == 0
    (alarm,) = pd.read_csv(tmp_path / "out" / "alarms.csv").itertuples()
    assert (alarm.label, alarm.priority) == ("disconnection", "medium")
    assert 40 < alarm.raised_s <= 45
