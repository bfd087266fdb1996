"""The monitor on one core: time per chunk, a full ward, and memory.

Everything runs in child processes that are pinned to one core, so that this process's libraries do not count.
"""

import gzip
import json
import os
import re
import subprocess
import sys
import threading
import time
import urllib.request
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from pvinet.errors import PvinetError, require_extra
from rulebased.labels import RATE_HZ
from training.benchmark.section import Section, Settings
from training.benchmark.targets import Target, targets_table
from training.simulator import simulate

_WEIGHT_KG = 1.5
_WARD_BEDS = 100
# Processor time over the signal's own duration: of one bed's slow chunks, and of the ward. A core that is full gets
# larger chunks, which are cheaper, so the ward must leave some room to show that it keeps up tick by tick.
_TARGET_CHUNK, _TARGET_WARD = 0.01, 0.9
_TARGET_MB = 250
_CHUNK_MS, _CHUNKS_S = 200, 600
# A page calls a bed stale when it is further behind than this.
_LONGEST_LAG_S = 1.5
# Growth below this is the allocator's doing: one number kept per breath would be three times as much in a week.
_FLAT_MB = 5
# No proxy of the environment may come between us and loopback.
_LOOPBACK = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def run(settings: Settings) -> Section:
    """Measure `Pipeline` and `pvinet monitor` on a simulated infant with faults."""
    require_extra("serve", "The monitor's benchmark")
    # Seconds of signal, beds, seconds of watching them, and rounds of the signal in the long replay. A ward is watched
    # for more than a minute, after which trust is judged and summaries are saved.
    signal_s, beds, watched_s, rounds = (120, 8, 2, 30) if settings.quick else (3600, _WARD_BEDS, 65, 7 * 24)
    infant = simulate((1000, 0), signal_s, weight_kg=_WEIGHT_KG, faults_per_hour=4)
    samples = zip(infant.pressure.tolist(), infant.flow.tolist(), strict=True)
    rows = "".join(f"{pressure:.2f},{flow:.2f}\n" for pressure, flow in samples).encode()
    header = b"pressure [mbar],flow [L/min]\n"
    short, long = settings.scratch / "short.csv.gz", settings.scratch / "long.csv.gz"
    lines = rows.splitlines(keepends=True)
    short.write_bytes(gzip.compress(header + b"".join(lines[: 180 * RATE_HZ])))
    logs = [settings.scratch / f"log_{i}.csv" for i in range(beds)]
    for path in logs:
        path.write_bytes(header)
    long.write_bytes(gzip.compress(header) + gzip.compress(rows, 1) * rounds)
    np.save(
        settings.scratch / "signals.npy", [infant.pressure[: _CHUNKS_S * RATE_HZ], infant.flow[: _CHUNKS_S * RATE_HZ]]
    )

    # This also fills Numba's cache, whose first compilation takes memory that no later start does.
    _run_pinned("pvinet", "monitor", str(short), "--no-web", *_flags(settings))
    chunks = _run_pinned("training.benchmark.live_chunks", str(settings.scratch / "signals.npy"), settings.model or "")
    metrics = {
        **json.loads(chunks),
        **_ward("ward", [*[short] * beds, "--speed", 1], settings, watched_s, nullcontext()),
        **_ward("live_ward", [*logs, "--follow"], settings, watched_s, _loggers(logs, lines)),
        **_one_bed(short, settings, watched_s / 10),
        **_long_replay(long, settings, signal_s * rounds),
    }
    return Section("Live monitoring", _describe(metrics, signal_s, watched_s), metrics)


def _flags(settings: Settings) -> list[str]:
    return [
        "--rate",
        str(RATE_HZ),
        "--weight",
        str(_WEIGHT_KG),
        *(["--model", settings.model] if settings.model else []),
    ]


@contextmanager
def _pinned(*arguments: str) -> Iterator[psutil.Popen]:
    """A Python module in a process of its own, on one core where the system can arrange that."""
    environment = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PVINET_TOKEN": ""}
    process = psutil.Popen([sys.executable, "-m", *arguments], stdout=subprocess.PIPE, text=True, env=environment)
    try:
        if hasattr(process, "cpu_affinity"):
            process.cpu_affinity(process.cpu_affinity()[-1:])
        yield process
    finally:
        if process.poll() is None:
            process.kill()
        process.communicate()


def _run_pinned(*arguments: str) -> str:
    with _pinned(*arguments) as process:
        printed = process.stdout.read()
        if process.wait():
            raise PvinetError(f"'{' '.join(arguments)}' failed. See its message above.")
        return str(printed)


@contextmanager
def _monitor(name: str, arguments: list[Any], settings: Settings) -> Iterator[tuple[psutil.Popen, str]]:
    """A monitor that serves its page and saves its tables, and its address."""
    flags = ["--port", "0", "--out", str(settings.scratch / name), *_flags(settings)]
    with _pinned("pvinet", "monitor", *map(str, arguments), *flags) as process:
        found = next(filter(None, (re.search(r"http://\S+/", line) for line in process.stdout)), None)
        if found is None:
            raise PvinetError("The monitor did not start. See its message above.")
        yield process, f"{found[0]}api/beds"


@contextmanager
def _loggers(paths: list[Path], lines: list[bytes]) -> Iterator[None]:
    """Meanwhile, the lines are added to every file in real time, a tenth of a second at once."""
    stop, began, step = threading.Event(), time.monotonic(), RATE_HZ // 10

    def write() -> None:
        with ExitStack() as stack:
            files = [stack.enter_context(path.open("ab", buffering=0)) for path in paths]
            for at in range(0, len(lines), step):
                if stop.wait(began + at / RATE_HZ - time.monotonic()):
                    return
                for file in files:
                    file.write(b"".join(lines[at : at + step]))

    (writer := threading.Thread(target=write)).start()
    try:
        yield
    finally:
        stop.set()
        writer.join()


def _get(address: str) -> Any:
    with _LOOPBACK.open(address, timeout=60) as answer:
        content = json.load(answer)
    for bed in content.get("beds", ()):
        if bed["state"] == "failed":
            raise PvinetError(f"The monitor failed: {' '.join(bed['problems'])}")
    return content


def _resident_mb(process: psutil.Popen) -> float:
    return float(process.memory_info().rss / 1e6)


def _ward(
    name: str, arguments: list[Any], settings: Settings, watched_s: float, loggers: AbstractContextManager[None]
) -> dict[str, float]:
    """A full ward in real time, with its overview open. Lag is how far a bed falls behind its own best pace."""
    with _monitor(name, arguments, settings) as (process, address), loggers:
        while min(bed["position_s"] for bed in _get(address)["beds"]) < 1:
            time.sleep(0.2)
        positions_s: list[list[float]] = []
        clock_s, used_s = [], []
        while not positions_s or np.mean(positions_s[-1]) < np.mean(positions_s[0]) + watched_s:
            positions_s.append([bed["position_s"] for bed in _get(f"{address}?preview=true")["beds"]])
            clock_s.append([time.monotonic()])
            used_s.append(sum(process.cpu_times()[:2]))
            time.sleep(0.35)
        return {
            f"{name}_beds": len(positions_s[0]),
            # Per second of signal, so that a ward which falls behind does not look cheap.
            f"{name}_core_percent": float(100 * np.ptp(used_s) / np.ptp(np.mean(positions_s, axis=1))),
            f"{name}_lag_s": float(np.ptp(np.subtract(clock_s, positions_s), axis=0).max()),
            f"{name}_mb": _resident_mb(process),
        }


def _one_bed(recording: Path, settings: Settings, watched_s: float) -> dict[str, float]:
    """The highest resident memory of one bed in real time, asked for all that its page asks for."""
    with _monitor("bed", [recording, "--speed", 1], settings) as (process, address):
        began, resident_mb = time.monotonic(), list[float]()
        while not resident_mb or time.monotonic() < began + watched_s:
            name = _get(address)["beds"][0]["name"]
            _get(f"{address}/{name}/waves")
            _get(f"{address}/{name}/trends")
            resident_mb.append(_resident_mb(process))
            time.sleep(0.2)
        return {"bed_mb": max(resident_mb)}


def _long_replay(recording: Path, settings: Settings, duration_s: float) -> dict[str, float]:
    """Resident memory through a replay at full speed: the medians of its first and last seventh, and its peak."""
    positions_s, resident_mb = [], []
    with _monitor("long", [recording, "--speed", 0], settings) as (process, address):
        while True:
            (bed,) = _get(address)["beds"]
            positions_s.append(bed["position_s"])
            resident_mb.append(_resident_mb(process))
            if bed["state"] == "ended":
                break
            time.sleep(0.25)
    # Evenly spaced in the signal's time, whatever the pace of the replay was.
    sevenths = np.interp(np.linspace(0, duration_s, 700), positions_s, resident_mb).reshape(7, -1)
    return {
        "replay_days": positions_s[-1] / 86_400,
        "replay_first_mb": float(np.median(sevenths[0])),
        "replay_last_mb": float(np.median(sevenths[-1])),
        "replay_peak_mb": max(resident_mb),
    }


def _ward_target(m: dict[str, float], name: str, what: str) -> Target:
    beds, percent, lag_s, mb = (m[f"{name}_{figure}"] for figure in ("beds", "core_percent", "lag_s", "mb"))
    return Target(
        f"{beds:.0f} {what} on one core: processor time over real time",
        f"{_TARGET_WARD:g} or less, and no bed stale",
        f"{percent / 100:.2f}, at most {lag_s:.2f} s behind, {mb:.0f} MB",
        percent / 100 <= _TARGET_WARD and lag_s < _LONGEST_LAG_S,
    )


def _describe(m: dict[str, float], signal_s: float, watched_s: float) -> str:
    growth_mb = m["replay_last_mb"] - m["replay_first_mb"]
    chunk = m["chunk_p99_ms"] / _CHUNK_MS
    targets = [
        Target(
            "A chunk's time over its duration, 99th percentile",
            f"{_TARGET_CHUNK:g} or less",
            f"{chunk:.4f} ({m['chunk_p99_ms']:.2f} ms, or {m['chunk_p99_cpu_ms']:.2f} of processor time; "
            f"median {m['chunk_median_ms']:.2f}, longest {m['chunk_longest_ms']:.1f})",
            chunk <= _TARGET_CHUNK,
        ),
        _ward_target(m, "ward", "replayed beds"),
        _ward_target(m, "live_ward", "beds with growing files"),
        Target("Memory for one bed", f"{_TARGET_MB} MB", f"{m['bed_mb']:.0f} MB", m["bed_mb"] <= _TARGET_MB),
        Target(
            f"Memory over {m['replay_days']:.2g} replayed days",
            f"grows under {_FLAT_MB} MB",
            f"{m['replay_first_mb']:.0f} MB in the first seventh, {m['replay_last_mb']:.0f} MB in the last, "
            f"{m['replay_peak_mb']:.0f} MB at most",
            growth_mb < _FLAT_MB,
        ),
    ]
    core = "pinned to one core" if hasattr(psutil.Process, "cpu_affinity") else "not pinned, as this system cannot"
    return (
        f"{targets_table(targets)}\n\n"
        f"The signal is {signal_s / 60:.0f} minutes of a simulated infant with faults, and each process is {core}. "
        "The baseline of the ratios is real time: the duration of the signal that was scored. "
        f"A chunk of {_CHUNK_MS} ms is timed by the wall clock from samples to finished rows and alarms, "
        f"{m['chunks']:,.0f} times. The other rows are the real `pvinet monitor`, which saves its tables and answers "
        f"what an open page asks; memory is its resident set. A ward is watched for {watched_s:g} s, and a bed is "
        f"stale when it is {_LONGEST_LAG_S:g} s behind. Another process adds to the growing files ten times a second, "
        "and their beds also parse text and keep a journal. The long replay repeats the signal at full speed."
    )
