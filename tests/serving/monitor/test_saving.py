"""Writes that the system refuses, as Windows does while Excel has a file, and folders of earlier versions."""

import csv
import errno
import io
import json
import os
import shutil
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import pvinet
from pvinet.io.writing import files
from serving.monitor import bed as bed_module
from serving.monitor import command, pushing
from serving.monitor.appending import Appender
from tests.serving.harness import until

STORED = Path(__file__).parents[2] / "stored"


@pytest.fixture
def held(monkeypatch):
    """A set. Files with one of its words in their name refuse every write, even if they are open already."""
    words, opened, replaced = set(), Path.open, os.replace

    def check(path):
        if any(word in "/".join(Path(path).parts[-1 - word.count("/") :]) for word in words):
            raise PermissionError(errno.EACCES, "Permission denied", str(path))

    class Held(io.FileIO):
        def write(self, content):
            check(self.name)
            return super().write(content)

    def open_path(path, mode="r", *more, **named):
        if mode.strip("rb"):
            check(path)
        return Held(path, mode) if mode == "a+b" else opened(path, mode, *more, **named)

    monkeypatch.setattr(Path, "open", open_path)
    monkeypatch.setattr(os, "replace", lambda source, target: check(target) or replaced(source, target))
    monkeypatch.setattr(files, "_PAUSES_S", ())
    for module in (bed_module, pushing):
        monkeypatch.setattr(module, "STALLED_AFTER_S", 1e6)
    return words


def push(ward, infant, start, end):
    for at in range(start, end, 500):
        ward.inlet("cot").push(infant.recording.pressure[at : at + 500], infant.recording.flow[at : at + 500], at)


def logged(folder):
    with (folder / "monitor" / "log.csv").open() as file:
        return [row["what"] for row in csv.DictReader(file) if row["label"] == "disconnection"]


@pytest.mark.parametrize(("name", "from_s"), [("log.csv", 40), ("breaths.csv", 40), (".", 40), (".", 0)])
def test_no_row_is_lost_while_writes_are_refused(infant, open_ward, serve, held, tmp_path, name, from_s):
    client = serve(ward := open_ward(out=tmp_path))
    push(ward, infant, 0, 100 * from_s)
    held.add(name)
    push(ward, infant, 100 * from_s, 8000)
    status = client.get("/api/beds/cot").json()
    assert f"Cannot save {tmp_path / 'cot'}" in status["unsaved"] and name in status["unsaved"]
    assert "close it" in status["problems"][0] and client.get("/health").status_code == 503
    assert ward.beds["cot"].bell.raised["disconnection"] == 1
    held.clear()
    until(lambda: client.get("/health").status_code == 200)
    push(ward, infant, 8000, 12_000)
    ward.close()
    infant.assert_same_tables(tmp_path / "cot", clock=True)
    assert logged(tmp_path / "cot") == ["raised", "ended"]


def test_a_kill_and_a_restart_during_a_long_refusal_lose_no_row(infant, open_ward, held, tmp_path, monkeypatch):
    monkeypatch.setattr(bed_module, "_UNSYNCED_SAMPLES", 500)
    monkeypatch.setattr(bed_module, "_LARGEST_CHUNK", 500)
    ward = open_ward(out=tmp_path / "killed")
    push(ward, infant, 0, 2000)
    held.add("breaths.csv")
    push(ward, infant, 2000, 8000)
    ward = open_ward(out=shutil.copytree(tmp_path / "killed", tmp_path / "out"))
    push(ward, infant, 8000, 12_000)
    ward.close()
    assert "breaths.csv" in ward.beds["cot"].unsaved
    held.clear()
    ward.close()
    open_ward(out=tmp_path / "out").close()
    infant.assert_same_tables(tmp_path / "out" / "cot", clock=True)


def test_rows_that_are_still_refused_at_the_end_are_put_elsewhere(infant, cli, held, tmp_path, monkeypatch):
    monkeypatch.setattr(command, "_LAST_CHANCE_S", 0)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    held.add("out/alarms.csv")
    arguments = ["monitor", infant.path, "--speed", 0, "--no-web", "--weight", 1.4, "--out", tmp_path / "out"]
    done = cli(*arguments)
    (rescued,) = tmp_path.glob("pvinet-unsaved-*/infant/alarms.csv")
    assert done.returncode == 2 and str(rescued.parents[1]) in done.stderr
    assert rescued.read_bytes() == (infant.scored / "alarms.csv").read_bytes()
    held.clear()
    assert cli(*arguments).returncode == 0
    infant.assert_same_tables(tmp_path / "out")


def test_the_next_patient_is_not_added_to_a_folder_that_could_not_be_renamed(infant, open_ward, serve, held, tmp_path):
    client = serve(ward := open_ward(out=tmp_path))
    push(ward, infant, 0, 500)
    held.add("cot.")
    assert "close it" in client.delete("/api/beds/cot").json()["detail"]
    assert client.post("/api/beds/cot/samples", json={"pressure": [5], "flow": [0]}).status_code == 422
    held.clear()
    assert client.delete("/api/beds/cot").status_code == 200
    assert client.post("/api/beds/cot/samples", json={"pressure": [5], "flow": [0]}).json()["next"] == 1


@given(st.lists(st.tuples(st.binary(min_size=1, max_size=9), st.integers(0, 20), st.booleans()), max_size=8))
def test_a_disk_that_fills_in_the_middle_of_a_row_garbles_nothing(tmp_path_factory, steps):
    class Filling(io.FileIO):
        def write(self, content):
            nonlocal room
            if not room:
                raise OSError(errno.ENOSPC, "No space left on device")
            room -= (written := super().write(content[:room]))
            return written

        def truncate(self, size):
            if not reachable:
                raise OSError(errno.EIO, "The network name is no longer available")
            return super().truncate(size)

    path = tmp_path_factory.mktemp("disk") / "log.csv"
    file = Appender(type("Place", (), {"open": lambda *_, **__: Filling(path, "a+b")})(), b"header\n")
    for row, room, reachable in [*steps, (b"last", 1000, True)]:  # noqa: B007
        file.add(row)
        try:
            file.flush()
        except OSError:
            continue
    file.close()
    assert path.read_bytes() == b"header\n" + b"".join(row for row, *_ in steps) + b"last"


def test_a_stored_folder_of_version_2_is_gone_on_with(cli, tmp_path, monkeypatch):
    """It holds the first 15 s of the recording."""
    recording, stored = STORED / "set_1" / "simulated_2_000.csv", STORED / "monitor_2"
    folder = shutil.copytree(stored, tmp_path / "out")
    with recording.open() as file:
        monkeypatch.setattr(sys, "stdin", file)
        done = cli("monitor", "-", "--no-web", "--population", "neonatal", "--out", folder)
    assert done.returncode == 0 and "going on" in done.stdout
    kept = json.loads((stored / "monitor" / "state.json").read_bytes())["sizes"]["breaths"]
    assert (folder / "breaths.csv").read_bytes()[:kept] == (stored / "breaths.csv").read_bytes()[:kept]
    ours, whole = pvinet.load(folder), pvinet.score(recording)
    assert ours.summary["breaths"] == len(ours.breaths) == pytest.approx(len(whole.breaths), abs=1)
    assert ours.breaths["start_s"].diff().min() > 0.1 and not (ours.events["label"] == "gap").any()


@pytest.mark.parametrize("stored", ["monitor_1/killed", "monitor_1/stopped", "monitor_2"])
def test_score_replaces_all_that_a_monitor_stored(cli, tmp_path, stored):
    folder = shutil.copytree(STORED / stored, tmp_path / "out")
    assert "monitor/state.json" in cli("score", STORED / "set_1" / "simulated_2_000.csv", "--out", folder).stdout
    assert len(list(folder.iterdir())) == 4


def test_score_leaves_the_folder_of_a_running_monitor_alone(infant, open_ward, cli, tmp_path):
    push(open_ward(out=tmp_path), infant, 0, 500)
    assert "A monitor is writing" in cli("score", infant.path, "--out", tmp_path / "cot").stderr
