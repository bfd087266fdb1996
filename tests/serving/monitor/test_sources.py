import csv
import math
import os
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvinet.errors import PvinetError
from pvinet.io import open_recording
from pvinet.options import ReadOptions
from pvinet.pipeline.offline import score_to_folder
from pvinet.recording import Chunk
from serving.monitor import bed as bed_module
from serving.monitor import following, journal, sources
from serving.monitor.following import GrowingFile
from serving.monitor.sources import Pipe, Replay, paced
from tests.serving.harness import until


def follow(path, live=True, speed=math.inf):
    return {"cot": GrowingFile(path, ReadOptions(), live, speed)}


def append(path, content):
    with path.open("ab") as file:
        file.write(content)


def rows(path, label=None):
    with path.open() as file:
        return [row for row in csv.DictReader(file) if row.get("label") == label]


def labels(bed):
    return [alarm["label"] for alarm in bed.bell.sounding()]


@pytest.fixture
def pipe_in(open_ward, monkeypatch, tmp_path):
    """Run a monitor on some standard input, to its end."""

    def run(content):
        (tmp_path / "input").write_bytes(content)
        with (tmp_path / "input").open() as file:
            monkeypatch.setattr(sys, "stdin", file)
            ward = open_ward({"cot": Pipe("stdin", None, ReadOptions())}, tmp_path / "out")
            until(lambda: ward.beds["cot"].ended)
            ward.close()
        assert not ward.beds["cot"].error
        return ward.beds["cot"]

    return run


def test_a_stall_raises_signal_lost_and_late_samples_leave_no_gap(infant, open_ward, tmp_path, monkeypatch):
    monkeypatch.setattr(bed_module, "STALLED_AFTER_S", 0.5)
    path, text = tmp_path / "log.csv", infant.text()
    ward = open_ward(follow(path), tmp_path / "out")
    bed = ward.beds["cot"]
    path.write_bytes(text[:30_003])
    until(lambda: bed.position_s > 10 and labels(bed) == ["signal_lost"])
    append(path, text[30_003:])
    until(lambda: bed.position_s == 120 and any(alarm["id"].startswith("silence") for alarm in bed.bell.recent()))
    ward.close()
    infant.assert_same_tables(tmp_path / "out")
    logged = rows(tmp_path / "out" / "monitor" / "log.csv", "signal_lost")
    assert [row["what"] for row in logged[:2]] == ["raised", "ended"]


def test_damage_is_scored_as_score_scores_it(infant, pipe_in, tmp_path):
    lines = infant.lines[:4000]
    lines[500:520] = [b"%.2f,nan,\n" % (index / 100) for index in range(500, 520)]
    lines[900] = b"\xff\x00 garbage;;\n"
    lines[1500:2300] = []
    lines += infant.lines[1000:2000]
    bed = pipe_in(infant.header + b"".join(lines))
    score_to_folder(open_recording(tmp_path / "input"), tmp_path / "scored", bed.pipeline.scorer.options)
    infant.assert_same_tables(tmp_path / "out", tmp_path / "scored")
    assert len(rows(tmp_path / "out" / "events.csv", "gap")) == 3
    assert bed.source.skipped_rows == 1 and bed.bell.raised["signal_lost"] >= 1


@pytest.mark.parametrize("again_from", [0, 5000, 5500])
def test_a_pipe_may_start_again_anywhere_up_to_where_it_stopped(infant, pipe_in, tmp_path, again_from):
    pipe_in(infant.text(0, 5500))
    pipe_in(infant.text(again_from))
    infant.assert_same_tables(tmp_path / "out")


def test_samples_lost_during_a_restart_are_a_gap_of_their_length(infant, pipe_in, tmp_path):
    pipe_in(infant.text(0, 2000))
    pipe_in(infant.text(3000, 4000))
    (gap,) = rows(tmp_path / "out" / "events.csv", "gap")
    assert (gap["start_s"], gap["end_s"]) == ("20.0", "30.0")
    assert len(rows(tmp_path / "out" / "alarms.csv", "signal_lost")) == 1


def test_a_restart_needs_only_the_end_of_the_journal(infant, open_ward, tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "KEPT_SAMPLES", 2000)
    monkeypatch.setattr(journal, "SEGMENT_SAMPLES", 300)
    monkeypatch.setattr(bed_module, "_UNSYNCED_SAMPLES", 500)
    monkeypatch.setattr(bed_module, "_LARGEST_CHUNK", 300)
    for first, last in ((0, 9500), (9500, 12_000)):
        ward = open_ward(out=tmp_path)
        for at in range(first, last, 107):
            part = slice(at, min(at + 107, last))
            ward.inlet("cot").push(infant.recording.pressure[part], infant.recording.flow[part], at)
        ward.close()
        assert not (tmp_path / "cot" / "monitor" / "samples_0.bin").exists()
    for name, label in (("breaths.csv", None), ("events.csv", "inflation"), ("alarms.csv", "disconnection")):
        ours, theirs = (
            [float(row["start_s"]) for row in rows(folder / name, label)]
            for folder in (tmp_path / "cot", infant.scored)
        )
        # So short a journal holds less than the network remembers, which may move a breath's start.
        assert ours == pytest.approx(theirs, abs=0.2)
    assert not rows(tmp_path / "cot" / "events.csv", "gap") + rows(tmp_path / "cot" / "alarms.csv", "signal_lost")


def test_a_logger_that_starts_its_file_afresh_is_followed_after_a_gap(infant, open_ward, tmp_path):
    path = tmp_path / "log.csv"
    path.write_bytes(infant.text(0, 2000))
    ward = open_ward(follow(path), tmp_path / "out")
    until(lambda: ward.beds["cot"].position_s == 20)
    values = (line.partition(b",")[2] for line in infant.lines[2000:4500])
    path.write_bytes(infant.header + b"".join(b"%.2f,%s" % (index / 100, text) for index, text in enumerate(values)))
    until(lambda: ward.beds["cot"].position_s >= 46)
    ward.close()
    (gap,) = rows(tmp_path / "out" / "events.csv", "gap")
    assert ward.beds["cot"].position_s - float(gap["end_s"]) == pytest.approx(25)


def test_a_draeger_folder_is_followed_into_new_parts(infant, open_ward, tmp_path):
    def part(start, end):
        values = enumerate((line.partition(b",")[2] for line in infant.lines[start:end]), start)
        lines = (b"%d,%s" % (1_700_000_000_000 + 10 * index, text) for index, text in values)
        return b"Time [ms],5001|Paw [mbar],5001|Flow [L/min]\n" + b"".join(lines)

    folder = tmp_path / "export"
    folder.mkdir()
    ward = open_ward(follow(folder), tmp_path / "out")
    (folder / "b_fast_Unknown.csv").write_bytes(part(0, 2000))
    until(lambda: ward.beds["cot"].position_s == 20)
    # Its name sorts first, as after a change of daylight saving.
    (folder / "a_fast_Unknown.csv").write_bytes(part(2000, 4000))
    until(lambda: ward.beds["cot"].position_s == 40)
    ward.close()
    score_to_folder(open_recording(folder), tmp_path / "scored", ward.scorer.options)
    infant.assert_same_tables(tmp_path / "out", tmp_path / "scored")


def test_a_file_is_replayed_until_it_is_seen_to_grow(infant, open_ward, tmp_path, monkeypatch):
    growing, finished = tmp_path / "growing.csv", tmp_path / "finished.csv"
    for path in (growing, finished):
        path.write_bytes(infant.text(0, 11_000))
    os.utime(finished, (0, 0))
    monkeypatch.setattr(following, "_WATCH_S", math.inf)
    bed = open_ward(follow(growing, live=False, speed=0.5)).beds["cot"]
    until(lambda: bed.position_s)
    assert bed.source.kind == "replay" and bed.position_s < 110
    append(growing, b"".join(infant.lines[11_000:]))
    until(lambda: bed.position_s == 120)
    assert bed.source.kind == "file" and not bed.ended
    other = open_ward(follow(finished, live=False)).beds["cot"]
    until(lambda: other.ended)
    assert other.position_s == 110


def test_two_monitors_cannot_share_a_folder(open_ward, tmp_path):
    open_ward(follow(tmp_path / "log.csv"), tmp_path / "out")
    with pytest.raises(PvinetError, match="Another monitor"):
        open_ward(follow(tmp_path / "log.csv"), tmp_path / "out")


def test_inverted_flow_earns_a_warning(infant, open_ward):
    inlet = open_ward().inlet("cot")
    inlet.push(infant.recording.pressure[:6000], -infant.recording.flow[:6000], 0)
    assert "--inspiration negative" in inlet.bed.problems[0]


@given(st.lists(st.tuples(st.integers(0, 90), st.integers(1, 90)), max_size=5), st.integers(0, 400), st.floats(0.01, 9))
def test_pacing_changes_no_sample(infant, pieces, first, speed):
    class Hurried:
        def wait(self, _):
            return False

    chunks, end = [], 0
    for gap, length in pieces:
        end += gap + length
        chunks.append(Chunk(end - length, *np.tile(np.arange(end - length, end, dtype=float), (2, 1))))
    played = list(paced(iter(chunks), Replay(infant.recording, speed), first, Hurried()))
    assert [value for chunk in played for value in chunk.flow] == [value for chunk in chunks for value in chunk.flow]
    assert all(chunk.flow[0] == chunk.start for chunk in played if len(chunk.flow))


def test_a_replay_hands_a_busy_monitor_all_that_is_due(infant, monkeypatch):
    class Clock:
        now_s = 100.0

        def wait(self, seconds):
            self.now_s += max(seconds, 0)

    clock = Clock()
    monkeypatch.setattr(sources, "time", SimpleNamespace(monotonic=lambda: clock.now_s))
    played = paced(infant.recording.chunks(), Replay(infant.recording, 1), 0, clock)
    sizes = []
    for busy_s in (0.05, 1.1, 0.05, 0):
        sizes.append(len(next(played).flow))
        clock.now_s += busy_s
    assert sizes == [20, 20, 100, 20]
    assert clock.now_s == pytest.approx(101.6)
