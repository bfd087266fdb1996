"""The instruments of the speed part. Nothing here depends on how fast the machine is."""

import subprocess
import sys

import numpy as np
import pytest

import pvinet
from training.benchmark import long_recording, peer, speed
from training.benchmark.section import Settings
from training.benchmark.stages import STAGES
from training.benchmark.stopwatch import Timing, timed

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="peak memory is measured as on Linux and macOS")


def test_the_stopwatch_measures_the_child_and_not_its_parent():
    timing = timed([sys.executable, "-S", "-c", "import time; held = b'x' * 40_000_000; time.sleep(0.2)"])
    assert timing.wall_s > 0.2
    assert 40 < timing.peak_mb < 70
    with pytest.raises(subprocess.CalledProcessError):
        timed([sys.executable, "-S", "-c", "raise SystemExit(3)"])


def test_a_long_recording_reads_back_as_its_signals_repeated(tmp_path):
    signals, path = long_recording.simulated_signals(10), tmp_path / long_recording.FILE_NAME
    long_recording.append_rows(path, signals, 0, 13)
    long_recording.append_rows(path, signals, 13, 30)
    recording = pvinet.read(path)
    assert np.array([recording.pressure, recording.flow]) == pytest.approx(np.tile(signals[:2], 3), abs=1e-4)


def test_the_part_runs_its_commands_and_reports_their_timings(cli, tmp_path, monkeypatch):
    def pretend(command, environment=None):
        """pvinet really runs, in this process. The clock is made up."""
        if command[1:3] != ["-m", "pvinet"]:
            return Timing(100, 800)
        done = cli(*command[3:])
        assert done.returncode == 0, done.stderr
        return Timing(3 if "rules" in command else 4, 200)

    monkeypatch.setattr(speed, "timed", pretend)
    monkeypatch.setattr(peer, "is_installed", lambda: True)
    text = speed.run(Settings(None, None, True, tmp_path)).markdown
    cells = [[cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines() if line.startswith("|")]
    rows = {row[0]: row[1:] for row in cells}
    assert rows["Rules, 1 day: times as fast as Ventiliser"] == ["40 or more", "33.3", "**missed**"]
    assert rows["CNN, 1 day: times as fast as Ventiliser"] == ["20 or more", "25.0", "met"]
    assert rows["CNN, first run, 1 hour: time over Ventiliser's"] == ["2 or less", "0.04", "met"]
    assert sum(float(rows[stage][1].rstrip("%")) for stage in STAGES) == pytest.approx(100, abs=4)
    assert rows["Network"][0] == "0%"
