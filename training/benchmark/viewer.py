"""`pvinet open` on a recording of days: how long each kind of view takes, and the server's memory."""

import json
import os
import re
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from pvinet.errors import PvinetError, require_extra
from pvinet.evaluation.markdown import table
from rulebased.labels import KINDS
from training.benchmark import long_recording
from training.benchmark.section import Section, Settings
from training.benchmark.targets import at_most, targets_table

_TARGET_S, _TARGET_MB = 0.3, 500
_DAY_S = 86_400
_NEAR_S = {"One breath": 1.5, "7 s": 7, "1 minute": 60}
_FAR_S = {"10 minutes": 600, "1 hour": 3600, "12 hours": 43_200, "The whole recording": np.inf}
# The page asks for this much on each side of a near view.
_MARGIN_S = 40
# No proxy of the environment may come between us and loopback.
_LOOPBACK = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class _Page:
    """Asks what the viewer asks, but one request after another."""

    def __init__(self, address: str, server: psutil.Process) -> None:
        self._address, self._server, self.peak_mb = address, server, 0.0

    def ask(self, path: str, method: str = "GET") -> Any:
        with _LOOPBACK.open(urllib.request.Request(f"{self._address}api/{path}", method=method)) as answer:
            content = json.load(answer)
        self.peak_mb = max(self.peak_mb, _peak_mb(self._server))
        return content

    def work(self, path: str) -> float:
        """Start a run, and give the seconds until it has ended."""
        began = time.perf_counter()
        self.ask(path, "POST")
        while (run := self.ask("study/run"))["active"]:
            time.sleep(0.3)
        if error := run["error"] or self.ask("study")["rows"][0]["error"]:
            raise PvinetError(f"The benchmark's recording could not be scored: {error}")
        return time.perf_counter() - began

    def timed(self, paths: list[str]) -> tuple[float, float]:
        """Seconds on the clock, and of the server's processor time."""
        began = time.perf_counter(), sum(self._server.cpu_times()[:2])
        for path in paths:
            self.ask(path)
        return time.perf_counter() - began[0], sum(self._server.cpu_times()[:2]) - began[1]


def run(settings: Settings) -> Section:
    """Score a Dräger export from the page, and look at it at every scale."""
    require_extra("serve", "The viewer's benchmark")
    signal_s, duration_s, repeats = (60, 300, 2) if settings.quick else (3600, 3 * _DAY_S, 20)
    file = settings.scratch / "study" / "infant" / long_recording.FILE_NAME
    long_recording.append_rows(file, long_recording.simulated_signals(signal_s), 0, duration_s)
    flags = ["--no-browser", "--port", "0", "--weight", "1.2", *(["--model", settings.model] if settings.model else [])]
    command = [sys.executable, "-m", "pvinet", "open", str(file.parents[1]), *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | {"PVINET_TOKEN": ""}) as server:
        try:
            assert server.stdout
            if not (address := re.search(r"http://\S+/", server.stdout.readline())):
                raise PvinetError("pvinet open did not start. Its own message is above.")
            page = _Page(address[0], psutil.Process(server.pid))
            views, metrics = _look(page, duration_s, repeats)
        finally:
            server.terminate()
    metrics |= {"slowest_s": max(times[:, 0].max() for times in views.values()), "peak_mb": page.peak_mb}
    return Section("The study's viewer", _describe(views, metrics, file, duration_s, repeats), metrics)


def _look(page: _Page, duration_s: float, repeats: int) -> tuple[dict[str, np.ndarray], dict[str, float]]:
    key, random = page.ask("study")["rows"][0]["key"], np.random.default_rng(0)
    view, sample = f"views/{key}", f"recordings/{key}-sample"

    def around(at_s: float, reach_s: float) -> str:
        return f"from_s={max(at_s - reach_s, 0)}&to_s={min(at_s + reach_s, duration_s)}"

    def near(at_s: float, width_s: float, findings: str = f"{view}/findings?") -> list[str]:
        signal = around(at_s, width_s / 2 + max(width_s, _MARGIN_S / 2))
        return [f"{view}/signal?{signal}", f"{findings}{around(at_s, width_s / 2 + _MARGIN_S)}"]

    def far(at_s: float, width_s: float) -> list[str]:
        return [f"{view}/{part}?{around(at_s, 1.5 * width_s)}" for part in ("signal", "trends")]

    def measure(paths: Callable[..., list[str]], *details: Any) -> np.ndarray:
        return np.array([page.timed(paths(at_s, *details)) for at_s in random.uniform(0, duration_s, repeats)])

    metrics = {"run_s": page.work("study/run")}
    views = {"Opening the recording": measure(lambda _: [view, f"{view}/classes/asynchronous", *far(0, np.inf)])}
    views |= {name: measure(far, width_s) for name, width_s in reversed(_FAR_S.items())}
    views |= {name: measure(near, width_s) for name, width_s in reversed(_NEAR_S.items())}
    views["The next of a class"] = measure(
        lambda at_s: [f"{view}/classes/asynchronous/find?way=1&from_s={at_s}", *near(at_s, 7)]
    )
    metrics["second_detector_s"] = page.work(f"{view}/second")
    views["1 minute, both detectors"] = measure(near, 60, f"{view}/findings?both=true&")
    views["7 s, for labelling"] = measure(near, 7, f"recordings/{key}/labels?")
    views["A breath of the blind sample"] = measure(
        lambda at_s: [f"{sample}/queues/sample", *near(at_s, 7, f"{sample}/labels?")]
    )
    metrics["checked_index_s"] = page.timed([f"{view}/checked"])[0]
    metrics["table_s"] = page.timed(["study/table"])[0]
    return views, metrics | {"breaths": sum(page.ask(view)["counts"][kind]["count"] for kind in KINDS)}


def _peak_mb(server: psutil.Process) -> float:
    """Linux and Windows keep the peak. Elsewhere it is the most that was seen after any request."""
    status, memory = Path(f"/proc/{server.pid}/status"), server.memory_info()
    if status.exists() and (peak := re.search(r"VmHWM:\s+(\d+) kB", status.read_text())):
        return int(peak[1]) * 1024 / 1e6
    return getattr(memory, "peak_wset", memory.rss) / 1e6


def _describe(
    views: dict[str, np.ndarray], metrics: dict[str, float], file: Path, duration_s: float, repeats: int
) -> str:
    targets = [
        at_most("The slowest view, in seconds", metrics["slowest_s"], _TARGET_S, 2),
        at_most("The server's peak memory, in MB", metrics["peak_mb"], _TARGET_MB, 0),
    ]
    rows = [
        (name, *(f"{1000 * value:,.0f}" for value in (np.median(times[:, 0]), *times.max(axis=0))))
        for name, times in views.items()
    ]
    paragraphs = [
        f"[`pvinet open`](guide/study.md) scored {duration_s / 3600:g} hours of simulated infants "
        f"({metrics['breaths']:,.0f} breaths) from a Dräger export of {file.stat().st_size / 1e9:.1f} GB, and was then "
        f"asked for each kind of view at {repeats} random times. The first of each kind is among them. A view's time "
        "is that of all its requests over loopback, one after another, until their JSON is parsed. The browser's "
        "drawing is not in it.",
        targets_table(targets),
        table(("View", "Median, ms", "Slowest, ms", "Most processor time, ms"), rows),
        "The memory is that of the server's process from its start. Scoring, pooling and copying the signal are done "
        "in processes that end with their work, and are not in it. [Speed](benchmark/speed.md) has that of scoring.",
        f"Run took {metrics['run_s']:.0f} s, which includes making the recording ready for the viewer. The second "
        f"detector took {metrics['second_detector_s']:.0f} s, once. The checked index took "
        f"{metrics['checked_index_s']:.1f} s, and the table for a paper {metrics['table_s']:.1f} s.",
    ]
    return "\n\n".join(paragraphs)
