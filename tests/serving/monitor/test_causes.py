"""A silent bed says why it is silent."""

import csv
import os
import sys
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import pytest

from pvinet.options import ReadOptions
from serving.monitor import bed, pushing, sources
from serving.monitor.following import GrowingFile
from tests.serving.harness import until

SAMPLES = "/api/beds/cot/samples"


@pytest.fixture
def later(monkeypatch):
    """Lets seconds pass. No others do."""
    now = [0.0]
    clock = SimpleNamespace(monotonic=lambda: now[0], time=bed.time.time, thread_time=bed.time.thread_time)
    for module in (bed, pushing):
        monkeypatch.setattr(module, "time", clock)
    return lambda seconds: now.__setitem__(0, now[0] + seconds)


def reason(ward):
    ward.beds["cot"].watch()
    (alarm,) = ward.beds["cot"].bell.sounding()
    assert alarm["label"] == "signal_lost" and "cable" not in alarm["reason"]
    return alarm["reason"]


def saved_reasons(folder):
    with (folder / "alarms.csv").open() as file:
        return [row["reason"] for row in csv.DictReader(file) if row["label"] == "signal_lost"]


def test_a_mistyped_path_is_named_until_the_file_is_there(infant, open_ward, tmp_path, later):
    ward = open_ward({"cot": GrowingFile(tmp_path / "loger.csv", ReadOptions(), True, 1)})
    assert str(tmp_path / "loger.csv") in until(lambda: ward.beds["cot"].problems)[0]
    later(5)
    assert "There is no file" in reason(ward)
    (tmp_path / "loger.csv").write_bytes(infant.text(0, 500))
    until(lambda: ward.beds["cot"].position_s == 5 and not ward.beds["cot"].problems)
    with (tmp_path / "loger.csv").open("ab") as file:
        file.write(b"\xf8\x80x\n" * 50)
    until(lambda: ward.beds["cot"].source.skipped_rows)
    later(5)
    assert "cannot be read" in reason(ward)


@pytest.mark.parametrize(("first", "cause"), [({"start": 1_700_000_000_000}, "Count from 0"), ({"hz": 1}, "hz")])
def test_a_refused_message_is_named(infant, open_ward, serve, later, first, cause):
    client = serve(ward := open_ward())
    client.post(SAMPLES, json={"pressure": [], "flow": []})
    assert client.post(SAMPLES, json=infant.message(0, 20) | first).status_code == 422
    later(5)
    assert cause in reason(ward)
    client.post(SAMPLES, json=infant.message(0, 20))
    assert not ward.beds["cot"].problems


def test_a_restarted_sender_is_scored_after_a_gap_and_a_second_one_is_refused(
    infant, open_ward, serve, tmp_path, later
):
    def afresh(start, end):
        return client.post(SAMPLES, json=infant.message(7000 + start, 7000 + end) | {"start": start})

    client = serve(ward := open_ward(out=tmp_path))
    client.post(SAMPLES, json=infant.message(0, 2000))
    assert "Two senders" in afresh(0, 100).json()["detail"]
    later(11)
    receipt = afresh(0, 100).json()
    assert (receipt["accepted"], receipt["next"]) == (100, 100) and "after a gap" in receipt["note"]
    assert afresh(0, 1000).json() == {"accepted": 900, "next": 1000}
    ward.close()
    client = serve(ward := open_ward(out=tmp_path))
    assert afresh(0, 1500).json() == {"accepted": 500, "next": 1500}
    assert ward.beds["cot"].position_s == 20 + 10 + 15
    ward.close()
    assert saved_reasons(tmp_path / "cot") == ["No samples for 10 s. The sender was restarted."]


def test_old_numbers_are_a_repeat_in_a_hurry_and_a_restart_in_real_time(infant, open_ward, serve, later):
    client = serve(ward := open_ward())
    for start in (0, 5000, 0, 500, 1000, 5000):
        client.post(SAMPLES, json=infant.message(start, start + 5000))
    assert ward.beds["cot"].position_s == 100
    later(5)
    assert client.post(SAMPLES, json=infant.message(0, 50)).json()["accepted"] == 0
    assert "repeats samples" in reason(ward)
    client.post(SAMPLES, json=infant.message(10_000, 10_100))
    accepted = []
    for start in range(200, 1000, 100):
        later(1)
        accepted.append(client.post(SAMPLES, json=infant.message(start + 9, start + 109) | {"start": start}).json())
    assert [receipt["accepted"] for receipt in accepted] == [0] * 5 + [100] * 3


def test_the_monitors_own_restart_is_named(infant, open_ward, serve, tmp_path, later):
    serve(ward := open_ward(out=tmp_path)).post(SAMPLES, json=infant.message(0, 2000))
    ward.close()
    client = serve(ward := open_ward(out=tmp_path))
    later(5)
    assert "The monitor was restarted" in reason(ward)
    client.post(SAMPLES, json=infant.message(3000, 4000))
    ward.close()
    assert saved_reasons(tmp_path / "cot") == ["No samples for 10 s. The monitor itself was not running."]


def test_on_windows_pipes_and_ports_are_read_in_binary_mode(infant, monkeypatch):
    modes, windows = [], SimpleNamespace(O_RDONLY=0, O_BINARY=0x8000, read=os.read)
    windows.open = lambda path, flags: modes.append(flags) or file.fileno()
    monkeypatch.setattr(sources, "os", windows)
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(setmode=lambda _, mode: modes.append(mode)))
    with infant.path.open() as file:
        monkeypatch.setattr(sources, "sys", SimpleNamespace(platform="win32", stdin=file))
        for path in (infant.path, None):
            os.lseek(file.fileno(), 0, os.SEEK_SET)
            assert len(next(next(sources.Pipe("cot", path, ReadOptions()).takes(None))).flow)
    assert modes == [0x8000, 0x8000]
    assert all(sources.is_pipe(PureWindowsPath(name)) for name in ("COM3", r"\\.\COM12", r"\\.\pipe\logger"))
    assert not sources.is_pipe(Path("COM3.csv"))
