"""Real processes, which are interrupted and killed while they write."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import pytest

from serving.batch import runners
from tests.serving.batch import faults

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the tests send POSIX signals")
PATIENCE_S = 180


@pytest.fixture
def start(tmp_path, record):
    """Start Python in a process group of its own, with a fault. The folder `in` holds a, b and c."""
    for piece, name in enumerate("abc"):
        record(f"{name}.csv", piece)

    @contextmanager
    def python(fault, *arguments):
        with subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            env=os.environ | {"FAULT": fault, "FAULT_MARK": str(tmp_path / "mark")},
            cwd=tmp_path,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
            # A test run in the background would hand down its deafness to Ctrl-C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process:
            try:
                yield process
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)

    return python


def files(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("how", ["Ctrl-C", "kill -9"])
def test_a_stopped_batch_leaves_nothing_half_written_and_goes_on_later(tmp_path, start, batch, how):
    with start("stall", faults.__file__, "batch", "in", "--out", "out", "--jobs", 1) as process:
        deadline = time.monotonic() + PATIENCE_S
        while not (tmp_path / "mark").exists():
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.02)
        assert list(tmp_path.glob("out/b/.*"))
        os.killpg(process.pid, signal.SIGINT) if how == "Ctrl-C" else process.kill()
        # The worker shares the pipe, so this returns only when it has gone too.
        output = process.communicate(timeout=PATIENCE_S)[0]
    assert process.returncode and "Traceback" not in output
    assert {name.split("/")[0] for name in files(tmp_path / "out")} == {"a", ".batch.lock"}
    assert batch().stdout.startswith("2 scored, 1 skipped")


def test_a_recording_that_kills_its_process_twice_is_reported(tmp_path, start):
    with start("die", faults.__file__, "batch", "in", "--out", "out", "--jobs", 2) as process:
        output = process.communicate(timeout=PATIENCE_S)[0]
    assert "b: failed. The worker died" in output
    assert "2 scored, 0 skipped as finished, 1 failed" in output
    assert not (tmp_path / "out/b/breaths.csv").exists()


def test_a_dask_cluster_equals_the_local_result_also_when_a_worker_is_killed(tmp_path, start, batch, cli, record):
    distributed = pytest.importorskip("distributed")
    record("bad.csv").write_text("Dear colleague")
    batch()
    local = files(tmp_path / "out")
    assert len(local) == 3 * 5 + 3

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(n_workers=0, **loopback) as cluster:
        worker = ["-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--nthreads", 1, "--no-nanny"]
        worker += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        worker += ["--local-directory", tmp_path, "--preload", faults.__file__]
        with start("die once", *worker) as one, start("die once", *worker) as other:
            cluster.wait_for_workers(2, timeout=PATIENCE_S)
            flags = ["--scheduler", cluster.scheduler_address]
            (tmp_path / "mark").touch()
            cli("batch", tmp_path / "in", "--out", tmp_path / "calm", *flags)
            assert files(tmp_path / "calm") == local

            (tmp_path / "mark").unlink()
            cli("batch", tmp_path / "in", "--out", tmp_path / "troubled", *flags)
            killed = {one.pid: one, other.pid: other}[int((tmp_path / "mark").read_text())]
            assert killed.wait(PATIENCE_S) == -signal.SIGKILL
            assert files(tmp_path / "troubled") == local


@pytest.mark.parametrize("address", ["http://127.0.0.1:{}/status", "tls://127.0.0.1:{}", "tcp://127.0.0.1:{}", ""])
def test_an_address_without_a_scheduler_gets_a_message(record, batch, monkeypatch, address):
    pytest.importorskip("distributed")
    monkeypatch.setattr(runners, "_CONNECT_S", 0.2)
    record("a.csv")
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        run = batch("--scheduler", address.format(unanswered.getsockname()[1]))
    assert run.stderr.startswith("Error: No Dask scheduler answers")
