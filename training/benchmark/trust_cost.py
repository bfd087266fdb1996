"""What judging trust adds to the time of scoring a day."""

import functools
import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest.mock import patch

from pvinet.io import read
from pvinet.options import ScoreOptions
from pvinet.pipeline import summary
from pvinet.pipeline.alarms.faint import FaintFlow
from pvinet.pipeline.offline import score_to_folder
from pvinet.pipeline.trust.sample import SignalSample

_ALL_OF_TRUST = (
    (SignalSample, "push"),
    (FaintFlow, "push"),
    (summary, "marked_inflations"),
    (summary.Totals, "trust"),
)


def added_share(path: Path, options: ScoreOptions, out: Path) -> float:
    """Processor time in trust over all the rest. A new process counts the loading of the other detector too."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(_measure, path, options, out).result()


def _measure(path: Path, options: ScoreOptions, out: Path) -> float:
    spent_s = 0.0

    def clocked(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def run(*arguments: Any) -> Any:
            nonlocal spent_s
            start = time.thread_time()
            answer = function(*arguments)
            spent_s += time.thread_time() - start
            return answer

        return run

    for owner, name in _ALL_OF_TRUST:
        patch.object(owner, name, clocked(getattr(owner, name))).start()
    start = time.process_time()
    score_to_folder(read(path), out, options, threads=1)
    return spent_s / (time.process_time() - start - spent_s)
