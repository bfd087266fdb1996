"""Following the folder of VSCapture while it grows."""

import math
import os
import random
import time

import pytest

from pvinet.io import open_recording
from pvinet.options import ReadOptions
from pvinet.pipeline.offline import score_to_folder
from serving.monitor import following
from serving.monitor.choosing import choose_sources
from tests.io.loggers import FLOW, PRESSURE, arrivals, vscapture
from tests.serving.harness import until
from tests.serving.monitor.conftest import OPTIONS


@pytest.fixture(scope="module")
def contents(infant):
    """The infant at 50 Hz in bursts of up to 0.4 s, with a break of 7 s and a few rows lost from one file."""
    rows = list(
        zip((i / 50 for i in range(6000)), infant.recording.pressure[::2], infant.recording.flow[::2], strict=True)
    )
    files = vscapture(rows, arrivals([t + 7 * (t >= 30) for t, _, _ in rows], 0.4))
    files[FLOW] = [line for index, line in enumerate(files[FLOW]) if index % 700 != 350]
    return {name: "".join(f"{line}\n" for line in lines).encode() for name, lines in files.items()}


def write(folder, contents):
    folder.mkdir(exist_ok=True)
    for name, content in contents.items():
        with (folder / name).open("ab") as file:
            file.write(content)


def test_a_growing_folder_with_bursty_stamps_gives_the_tables_of_score(
    contents, infant, open_ward, tmp_path, monkeypatch
):
    monkeypatch.setattr(following, "_POLL_S", 0.002)
    folder, chance, left = tmp_path / "cot", random.Random(0), dict(contents)
    ward = open_ward(choose_sources([str(folder)], ReadOptions(), True, None, False), tmp_path / "live")
    while any(left.values()):
        name, size = chance.choice(list(left)), chance.randrange(4000)
        write(folder, {name: left[name][:size]})
        left[name] = left[name][size:]
        time.sleep(0.002)
    until(lambda: ward.beds["cot"].position_s > 126.5)
    ward.close()
    summary = score_to_folder(open_recording(folder), tmp_path / "scored", OPTIONS, threads=1)
    assert summary["excluded_s"]["gap"] == pytest.approx(7, abs=0.3)
    assert summary["alarms"]["disconnection"]["count"] == 1
    infant.assert_same_tables(tmp_path / "live", tmp_path / "scored")


def test_a_finished_folder_is_replayed_and_a_stopped_wave_is_named(contents, open_ward, tmp_path):
    write(tmp_path / "cot", {PRESSURE: contents[PRESSURE], FLOW: contents[FLOW][:50_000]})
    os.utime(tmp_path / "cot" / FLOW, (0, time.time() - 100))
    (source,) = choose_sources([str(tmp_path / "cot" / FLOW)], ReadOptions(), True, None, False).values()
    open_ward({"cot": source})
    until(lambda: f"{FLOW} has stopped" in (source.trouble or ""))

    os.utime(tmp_path / "cot" / PRESSURE, (0, time.time() - 100))
    bed = open_ward(choose_sources([str(tmp_path / "cot")], ReadOptions(), False, None, False)).beds["cot"]
    until(lambda: bed.ended)
    assert (bed.source.kind, bed.source.speed(), bed.error) == ("replay", math.inf, None)
    assert bed.position_s == open_recording(tmp_path / "cot").duration_s
