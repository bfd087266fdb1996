"""Where the time of scoring goes."""

import sys
import time
from collections import defaultdict
from pathlib import Path
from types import FrameType

from pvinet.io import read
from pvinet.options import ScoreOptions
from pvinet.pipeline.offline import score_to_folder
from pvinet.recording import Recording

_READING, _REST = "Reading", "Cycles, events and summary"
# By the start of a function's full name; the first that fits counts. Other functions belong to their caller's stage.
_STAGES = {
    "Network": ("pvinet.pipeline.cnn.inference.",),
    "Measurements and mechanics": ("rulebased.features.", "pvinet.pipeline.mechanics"),
    "Rules, or decoding of the network": ("pvinet.pipeline.rules.", "pvinet.pipeline.cnn.detector."),
    "Alarms": ("pvinet.pipeline.alarms.",),
    "Writing": ("pvinet.pipeline.offline.write", "pvinet.io.writing."),
}
STAGES = (_READING, *_STAGES, _REST)


def stage_shares(path: Path, options: ScoreOptions, out: Path) -> dict[str, float]:
    """The share of each stage when they run one after the other. `pvinet score` overlaps them."""
    _stage_seconds(path, options, out)  # loads the compiled code
    seconds = _stage_seconds(path, options, out)
    return {stage: seconds.get(stage, 0) / sum(seconds.values()) for stage in STAGES}


def _stage_seconds(path: Path, options: ScoreOptions, out: Path) -> dict[str, float]:
    start = time.perf_counter()
    chunks = list(read(path).chunks())
    reading_s, clock = time.perf_counter() - start, _Clock()
    sys.setprofile(clock)
    try:
        score_to_folder(Recording(lambda tally: iter(chunks), name=path.stem, format="arrays"), out, options, threads=1)
    finally:
        sys.setprofile(None)
    return {_READING: reading_s, **clock.seconds}


class _Clock:
    """A profiler that charges the time between two calls or returns to the innermost stage."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._stack, self._since = [_REST], time.perf_counter()

    def __call__(self, frame: FrameType, event: str, _argument: object) -> None:
        if event not in ("call", "return"):
            return
        self.seconds[self._stack[-1]] += time.perf_counter() - self._since
        if event == "call":
            name = f"{frame.f_globals.get('__name__')}.{frame.f_code.co_name}"
            self._stack.append(next((s for s, names in _STAGES.items() if name.startswith(names)), self._stack[-1]))
        elif len(self._stack) > 1:
            self._stack.pop()
        self._since = time.perf_counter()
