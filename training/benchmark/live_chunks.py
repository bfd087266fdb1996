"""Times the pipeline chunk by chunk. The live benchmark runs this in a process of its own."""

import gc
import json
import sys
import time

import numpy as np

from pvinet.options import ScoreOptions
from pvinet.pipeline.scorer import Scorer
from pvinet.pipeline.streaming import Pipeline
from rulebased.kernels import use_compiled
from rulebased.labels import RATE_HZ

_CHUNK = RATE_HZ // 5
_WARM_UP = 30 * RATE_HZ


def time_chunks(signals: np.ndarray, scorer: Scorer) -> np.ndarray:
    """Milliseconds for each 200 ms of pressure and flow, the two rows of `signals`: by the clock, and of CPU."""
    pipeline, seconds = Pipeline(scorer), []
    for at in range(0, signals.shape[1], _CHUNK):
        pressure, flow = signals[:, at : at + _CHUNK]
        began, used = time.perf_counter(), time.thread_time()
        pipeline.push(pressure, flow)
        pipeline.active_alarms()
        seconds.append((time.perf_counter() - began, time.thread_time() - used))
    return 1000 * np.array(seconds).T


def main(path: str, model: str) -> None:
    """Print the figures for the signals in an npy file, after a warm-up like the monitor's."""
    use_compiled()
    signals, scorer = np.load(path), Scorer(ScoreOptions(model=model or None))
    time_chunks(signals[:, :_WARM_UP], scorer)
    gc.freeze()
    times_ms, cpu_ms = time_chunks(signals, scorer)
    median, p99, longest = np.percentile(times_ms, [50, 99, 100])
    figures = {"chunks": len(times_ms), "chunk_median_ms": median, "chunk_p99_ms": p99, "chunk_longest_ms": longest}
    print(json.dumps({**figures, "chunk_p99_cpu_ms": np.percentile(cpu_ms, 99)}))


if __name__ == "__main__":
    main(*sys.argv[1:])
