"""Scoring a whole recording, into memory or straight into a folder."""

import math
import os
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, nullcontext
from pathlib import Path
from typing import Any, ParamSpec, Protocol, TypeVar

import numpy as np

from pvinet import tables
from pvinet.io.periods import Period
from pvinet.io.writing.results import SUMMARY_FILE, summary_text
from pvinet.options import ScoreOptions
from pvinet.pipeline.scorer import Scorer
from pvinet.pipeline.streaming import Marked, Pipeline, judge
from pvinet.pipeline.stretch import Stretch
from pvinet.pipeline.summary import Totals
from pvinet.pipeline.tabulating import Step
from pvinet.recording import Recording
from pvinet.tables import Scored, Table
from rulebased.labels import RATE_HZ

P = ParamSpec("P")
T = TypeVar("T")

DEFAULT_THREADS = min(os.cpu_count() or 1, 2)
# This long after a period's end, all of its rows are final.
_SETTLED_S = 120


class Edits(Protocol):
    """Changes to the rows before they are counted and written. `pvinet.selection.edits_for` makes them."""

    period: Period | None

    def apply(self, rows: dict[str, Table], last: bool) -> dict[str, Table]: ...

    def describe(self) -> dict[str, Any]:
        """Further entries of the summary."""


def score_in_memory(recording: Recording, options: ScoreOptions, edits: Edits | None = None) -> Scored:
    """All rows at once, as frames."""
    pieces: list[dict[str, Table]] = []
    summary = _run(recording, Scorer(options), pieces.append, edits, lambda share: None, DEFAULT_THREADS)
    frames = (tables.to_frame(tables.concatenate([piece[name] for piece in pieces])) for name in tables.NAMES)
    return Scored(*frames, summary=summary, recording=recording)  # type: ignore[misc]


def score_to_folder(
    recording: Recording,
    folder: Path,
    options: ScoreOptions,
    on_progress: Callable[[float], None] = lambda share: None,
    threads: int = DEFAULT_THREADS,
    edits: Edits | None = None,
) -> dict[str, Any]:
    """Write the tables as they grow, and return the summary. For a user's folder, give it a `whole_result` draft."""
    scorer = Scorer(options)
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        files = {name: stack.enter_context((folder / f"{name}.csv").open("wb")) for name in tables.NAMES}

        def write(rows: dict[str, Table]) -> None:
            for name, file in files.items():
                file.write((b"" if file.tell() else tables.csv_header(rows[name])) + tables.csv_rows(rows[name]))

        summary = _run(recording, scorer, write, edits, on_progress, threads)
    (folder / SUMMARY_FILE).write_text(summary_text(summary), encoding="utf-8")
    return summary


def muscle_pressure(pressure: np.ndarray, flow: np.ndarray, scorer: Scorer, population: str) -> np.ndarray:
    """The detector's estimate of inspiratory muscle pressure in mbar, for plots of an excerpt without gaps."""
    stretch = Stretch(scorer, population, 0)
    pieces = (stretch.push(pressure, flow), stretch.finish())
    return np.concatenate([np.empty(0), *(piece.muscle_pressure() for piece in pieces if piece.muscle_pressure)])


def _run(
    recording: Recording,
    scorer: Scorer,
    take: Callable[[dict[str, Table]], None],
    edits: Edits | None,
    on_progress: Callable[[float], None],
    threads: int,
) -> dict[str, Any]:
    period = edits.period if edits else None
    pipeline, totals = Pipeline(scorer, recording.start_time, period), Totals(scorer.labels)

    def conclude(steps: list[Step], last: bool) -> None:
        rows = pipeline.tabulate(steps, last)
        rows = edits.apply(rows, last) if edits else rows
        totals.add(rows)
        take(rows)

    marking = _mark(recording, pipeline, period.end_s + _SETTLED_S if period else math.inf)
    with (
        closing(_ahead(marking) if threads > 1 else marking) as chunks,
        _following(conclude) if threads > 1 else nullcontext(conclude) as hand_over,
    ):
        for marked, last in chunks:
            hand_over(judge(marked), last)
            on_progress(recording.progress)
    source = {
        "name": recording.name,
        "path": recording.path and str(recording.path),
        "format": recording.format,
        "start_time": recording.start_time and recording.start_time.isoformat(),
        "skipped_rows": recording.skipped_rows,
        "notes": recording.notes,
    }
    summary = totals.summary(pipeline, source, period)
    if period:
        summary["duration_s"] = recording.duration_s
    return summary | (edits.describe() if edits else {})


def _mark(recording: Recording, pipeline: Pipeline, until_s: float) -> Generator[tuple[list[Marked], bool], None, None]:
    """Chunk by chunk, and whether it is the last."""
    for chunk in _ahead(recording.chunks()):
        gap = pipeline.mark_gap(chunk.start - pipeline.received) if chunk.start > pipeline.received else []
        yield gap + pipeline.mark(chunk.pressure, chunk.flow), False
        if pipeline.received >= until_s * RATE_HZ:
            break
    yield pipeline.mark_rest(), True


@contextmanager
def _following(work: Callable[P, None]) -> Iterator[Callable[P, None]]:
    """The same work on another core. Each call waits only for the one before, and raises its error."""
    latest: list[Future[None]] = []

    def hand_over(*args: P.args, **kwargs: P.kwargs) -> None:
        if latest:
            latest.pop().result()
        latest.append(follower.submit(work, *args, **kwargs))

    with ThreadPoolExecutor(1) as follower:
        yield hand_over
        if latest:
            latest.pop().result()


def _ahead(items: Iterator[T]) -> Generator[T, None, None]:
    """Make the next item on another core while this one is used."""
    with ThreadPoolExecutor(1) as maker:
        coming = maker.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = maker.submit(next, items, None)
            yield item
