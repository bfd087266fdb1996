"""The size of the report of a long recording, and the time that it adds to scoring."""

import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pvinet.options import ScoreOptions
from pvinet.pipeline.offline import score_to_folder
from pvinet.recording import CHUNK_SAMPLES, Chunk, Recording
from pvinet.report.extras import REPORT_FILE, kept_for_extras, write_extras
from rulebased.labels import RATE_HZ


class ReportCost(NamedTuple):
    breaths: int
    megabytes: float
    wall_s: float
    cpu_s: float
    scoring_s: float


def report_cost(signals: np.ndarray, duration_s: float, model: str | None, folder: Path) -> ReportCost:
    """Of pressure and flow, repeated as often as it takes. In a new process, so that the report's imports count."""
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(_measure, signals, round(duration_s * RATE_HZ), model, folder).result()


def _measure(signals: np.ndarray, length: int, model: str | None, folder: Path) -> ReportCost:
    period = signals.shape[1]
    repeated = np.tile(signals, 2 + CHUNK_SAMPLES // period)

    def chunks(_: object) -> Iterator[Chunk]:
        for start in range(0, length, CHUNK_SAMPLES):
            yield Chunk(start, *repeated[:, start % period :][:, : min(CHUNK_SAMPLES, length - start)])

    recording = Recording(chunks, name="simulated", format="arrays", start_time=datetime(2024, 1, 8, 9))
    with kept_for_extras(recording, True, []) as kept:
        began = _clocks()
        # The first pass copies the signals to a temporary file, which only the report needs.
        for _ in kept.chunks():
            pass
        spent_s = _clocks() - began
        began = _clocks()
        summary = score_to_folder(kept, folder, ScoreOptions(model=model, weight_kg=1.2))
        scoring_s, began = float(_clocks()[0] - began[0]), _clocks()
        write_extras(kept, folder, True, [])
        spent_s += _clocks() - began
    wall_s, cpu_s = spent_s.tolist()
    return ReportCost(summary["breaths"], (folder / REPORT_FILE).stat().st_size / 1e6, wall_s, cpu_s, scoring_s)


def _clocks() -> np.ndarray:
    return np.array([time.perf_counter(), time.process_time()])
