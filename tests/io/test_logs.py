import shutil
from datetime import datetime, timedelta

import numpy as np
import pytest

import pvinet
from pvinet.errors import PvinetError
from pvinet.io import find_recordings, read_log
from tests.io import exports
from tests.io.exports import MBAR_PER_CMH2O, START, assert_is_wave

FIRST = "infant/CsvLogBase_2019-02-28_101905.924_"
# Local time has gone back, so the later part has the earlier name.
SECOND = "infant/CsvLogBase_2019-02-28_091905.924_"


@pytest.fixture
def export(save):
    for kind, lines in exports.draeger_slow().items():
        save(lines, f"{FIRST}slow_{kind}.csv")
    save("", f"{SECOND}slow_Text.csv")
    save("junk", f"{FIRST}fast_Unknown_predicted_Breaths_ms.csv")
    save("junk", "infant/._CsvLogBase_fast_Unknown.csv")
    return save(exports.draeger_fast(), f"{FIRST}fast_Unknown.csv").parent


def rows(frame):
    return [tuple(None if value != value else value for value in row) for row in frame.itertuples(index=False)]


def test_parts_are_joined_in_order_of_their_epoch(export, save):
    save(exports.draeger_fast(4, from_s=100), f"{SECOND}fast_Unknown.csv", "utf-16")
    save(exports.draeger_fast(0), "infant/CsvLogBase_2019-02-28_000000.000_fast_Unknown.csv")
    for source in (export, shutil.make_archive(export, "zip", export.parent, export.name)):
        recording = pvinet.read(source)
        assert [(chunk.start, len(chunk.flow)) for chunk in recording.chunks()] == [(0, 400), (10_000, 400)]
        assert (recording.name, recording.start_time.isoformat(), recording.notes) == ("infant", START.isoformat(), [])
        assert len(recording.log.measurements) == 2


def test_parts_that_overlap_give_each_moment_once(export, save):
    save(exports.draeger_fast(6, from_s=1), f"{SECOND}fast_Unknown.csv")
    assert_is_wave(pvinet.read(export), 7)


@pytest.mark.parametrize("respell", [str, lambda text: text.replace("Δ", "?"), lambda text: "Title\n" + text])
def test_draeger_slow_data(export, respell):
    for file in export.glob("*924_slow_*"):
        file.write_bytes(respell(file.read_bytes().decode()).encode() if file.stat().st_size else b"")
    log = read_log(export)
    assert list(log.measurements) == [
        "time_s",
        "pip_mbar",
        "vt_mand_ml",
        "leak_percent",
        "amplitude_mbar",
        "dco2_ml2_s",
    ]
    assert rows(log.measurements) == [(0.1, 18, 4.25, 12, 20, 35), (1.1, 19, 5, 13, None, None)]
    assert list(log.settings) == ["time_s", "peep_mbar", "pressure_support_mbar", "vt_target_ml"]
    assert rows(log.settings) == [(0, 6, 8, 4.25), (2, 7, 8, 4.25)]
    assert rows(log.modes) == [(0, "SIPPV", True), (3, "HFOV", False)]
    assert rows(log.alarms) == [(0.5, "Tube obstructed", False), (1, "Unheard of, so far", True)]
    assert rows(log.alarm_limits) == [(0, 0.12, None), (1, 0.12, 90)]
    assert "Suction maneuver active" in log.messages["id"].tolist()
    assert log.notes == ()


def test_slow_data_without_waveforms_and_with_a_wild_stamp(export, save):
    (export.parent / f"{FIRST}fast_Unknown.csv").unlink()
    save([*exports.draeger_slow()["AlarmState"], "15513,,,0,1,Apnea,Active"], f"{FIRST}slow_AlarmState.csv")
    log = read_log(export)
    assert (log.start_time.isoformat(), len(log.alarms)) == (START.isoformat(), 2)
    assert "unreadable time" in log.notes[0]
    with pytest.raises(PvinetError, match="no waveforms"):
        pvinet.read(export)


@pytest.mark.parametrize("stamp", ["2018. 03. 05. 14:07:{:02}.250", "03/05/2018 02:07:{:02} PM 250"])
def test_fabian_parameters(save, stamp):
    log = read_log(save(exports.fabian_log(stamp), "log.txt", "latin-1"))
    assert (log.device, log.start_time) == ("fabian", datetime(2018, 3, 5, 14, 7, 0, 250_000))
    np.testing.assert_allclose(log.measurements["pip_mbar"] / MBAR_PER_CMH2O, [20, 21, np.nan])
    assert rows(log.measurements[["vte_mand_ml", "leak_percent"]]) == [(4.5, None), (4.7, 10), (4.9, 11)]
    assert rows(log.settings[["time_s", "vt_target_ml"]]) == [(0, 5), (4, None)]
    assert rows(log.modes) == [(0, "SIPPV", True), (4, "SIMV", False)]
    assert rows(log.alarms) == [(2, "Patient disconnected", True), (4, "Patient disconnected", False)]
    assert log.notes[0] == "Garbled lines skipped: 3."


def test_a_waveform_file_is_no_log(save):
    path = save(exports.table())
    assert pvinet.read(path).log is None
    with pytest.raises(PvinetError, match="No ventilator log"):
        read_log(path)


def test_finding_recordings(export, save):
    wanted = ["a.csv", "b.csv.gz", "deep/c.hea"]
    others = [
        "manifest.csv",
        "a.annotations.csv",
        ".x.csv",
        "plot.png",
        "deep/c.dat",
        "out/breaths.csv",
        "out/summary.json",
    ]
    for name in wanted + others:
        save("", name)
    assert find_recordings(export.parent) == [export.parent / name for name in [*wanted, "infant"]]
    assert find_recordings(export) == [export]


def test_info_says_what_was_understood(cli, export, save):
    save(exports.draeger_fast(4, from_s=100), f"{SECOND}fast_Unknown.csv")
    said = cli("info", export).stdout
    for expected in [
        "Dräger",
        "'5001|Paw [mbar]'",
        "100 Hz",
        "1 min 44 s",
        "1 min 36 s at 4 s",
        "Volume [mL]",
        "neonatal",
    ]:
        assert expected in said
    assert "SIPPV with volume guarantee" in said
    assert "Patient disconnected (1)" in cli("info", save(exports.fabian_log(), "log.txt")).stdout


def test_info_prints_names_as_text(cli, save):
    said = cli(
        "info",
        save(exports.table(header=f"{exports.HEADER},\x1b[2J[red]x [mV]", row=lambda *r: "{},{},{},1".format(*r))),
    )
    assert "[red]x [mV]" in said.stdout
    assert "\x1b" not in said.stdout


@pytest.mark.parametrize("respell", ["{:.5E}".format, lambda ms: f"{ms / 1000}"], ids=["rounded", "seconds"])
def test_slow_stamps_that_a_spreadsheet_spoilt_are_not_believed(export, save, respell):
    header, *lines = exports.draeger_slow()["AlarmState"]
    save([header, *(respell(int(line[:13])) + line[13:] for line in lines)], f"{FIRST}slow_AlarmState.csv")
    log = read_log(export)
    assert (len(log.alarms), len(log.measurements)) == (0, 2)
    assert "spreadsheet" in log.notes[0]


def test_slow_columns_in_any_order_and_unreadable_cells_are_counted(save):
    text = "\n".join(exports.draeger_slow()["Measurement"]).replace(",surplus", "").replace("\r", "")
    lines = text.replace("18.0000", "#VALUE!").replace("19.0000", "１９").splitlines()
    log = read_log(save([",".join(line.split(",")[::-1]) for line in lines], f"{FIRST}slow_Measurement.csv"))
    assert rows(log.measurements[["time_s", "pip_mbar"]]) == [(0, None), (1, 19)]
    assert log.start_time.utcoffset() == START.utcoffset()
    assert log.notes == ("Measurements that are not a number, left as missing: 1.",)


def test_alarm_names_in_another_code_page_get_a_note(save):
    lines = [line.replace("Tube obstructed", "Трубка закупорена") for line in exports.draeger_slow()["AlarmState"]]
    assert "code page" in read_log(save(lines, f"{FIRST}slow_AlarmState.csv", "cp1251")).notes[0]


def fabian_lines(start, seconds, pairs):
    moments = (start + timedelta(seconds=second) for second in range(0, seconds, 2))
    return [f"{moment:%m/%d/%Y %I:%M:%S %p}.123;<{'x' * 12}00=18.0|101=2|{pairs}{'y' * 11}>" for moment in moments]


def test_fabian_options_are_bits_and_later_codes_are_alarms(save):
    start = datetime(2023, 5, 3, 14)
    lines = fabian_lines(start, 10, "125=2|270=0|271=0|301=0")
    lines += fabian_lines(start + timedelta(seconds=10), 10, "125=2|270=1|271=0|301=1")
    lines[3] = lines[3].replace("271=0", "871=1")
    log = read_log(save(lines, "log.txt"))
    assert log.modes.to_numpy().tolist() == [[0, "SIPPV", True]]
    assert log.alarms.to_numpy().tolist() == [[10, "Unknown alarm 270", True], [10, "Unknown alarm 301", True]]


@pytest.mark.parametrize("cut", [None, 100, 300, 450])
@pytest.mark.parametrize(
    ("start", "jump_min", "note"),
    [(datetime(2023, 10, 29, 2, 50), -60, "daylight"), (datetime(2023, 3, 26, 1, 50), 60, "daylight")],
)
def test_a_fabian_log_over_a_clock_change_in_one_file_or_several(save, start, jump_min, note, cut):
    lines = fabian_lines(start, 600, "234=0") + fabian_lines(start + timedelta(minutes=10 + jump_min), 600, "234=1")
    path = save(lines[:cut], "case/z.txt").parent
    if cut:
        save(lines[cut:], "case/a.txt")
    log = read_log(path)
    assert (log.start_time.time().minute, log.measurements["time_s"].tolist()) == (50, list(range(0, 1200, 2)))
    assert log.alarms.to_numpy().tolist() == [[600, "MV low", True]]
    assert note in log.notes[0]


def test_a_fabian_clock_set_by_hand_a_wild_stamp_and_a_copied_file(save):
    start = datetime(2023, 5, 3, 14)
    lines = fabian_lines(start, 600, "234=0") + fabian_lines(start + timedelta(minutes=5), 600, "234=1")
    lines[50] = lines[50].replace(" 02:", " 08:")
    save(lines, "case/copy.txt")
    log = read_log(save(lines, "case/log.txt").parent)
    assert log.measurements["time_s"].tolist() == [second for second in range(0, 1200, 2) if second != 100]
    assert log.alarms.to_numpy().tolist() == [[600, "MV low", True]]
