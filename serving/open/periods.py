"""Leaving time out from the page: the period in the manifest, and each recording's file of exclusions."""

import threading
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from pvinet.errors import PvinetError
from pvinet.io.finding import stem
from pvinet.io.periods import EXCLUSIONS_ENDING, Exclusion, choose_period, read_exclusions, write_exclusions
from pvinet.recording import Chunk, Recording
from rulebased.labels import RATE_HZ
from serving.open.study import Row, Study, key_of

_SHORTEST_S = 0.1
_lock = threading.Lock()


def left_out(study: Study, row: Row, summary: dict[str, Any]) -> list[dict[str, Any]]:
    """The time that the row leaves out now, whether or not its result does yet. An `edge` is one of the period."""
    spans: list[tuple[float, float, str, str | None]] = []
    duration_s = summary["duration_s"]
    # What is wrong with a time is told by the run.
    with suppress(PvinetError):
        spans += [(*each[:2], each.reason or "Excluded", None) for each in _exclusions(study, row, summary)]
    with suppress(PvinetError):
        period = choose_period(_outline(row, summary), row.listed.cells.get("start"), row.listed.cells.get("end"), None)
        spans += [
            (0, period.start_s, "Before the period", "start"),
            (period.end_s, duration_s, "After the period", "end"),
        ]
    names = ("start_s", "end_s", "title", "edge")
    return [
        dict(zip(names, span, strict=True)) for span in sorted(spans, key=lambda span: span[:2]) if span[1] > span[0]
    ]


def check_time(study: Study, row: Row, column: str, text: str) -> None:
    """Refuse a start or an end at once, if a result tells the recording's clock and length."""
    if text.strip() and (result := study.result(row)):
        # An end that comes on several days is the first after the start.
        start = text if column == "start" else row.listed.cells.get("start")
        choose_period(_outline(row, result[1]), start, text if column == "end" else None, None)


def exclude(study: Study, row: Row, summary: dict[str, Any], new: Exclusion) -> None:
    _check_span(new.start_s, new.end_s, summary)
    with _lock:
        _write(study, row, [*_exclusions(study, row, summary), new])


def put_back(study: Study, row: Row, summary: dict[str, Any], start_s: float, end_s: float) -> None:
    with _lock:
        _write(study, row, [each for each in _exclusions(study, row, summary) if each[:2] != (start_s, end_s)])


def keep_only(study: Study, row: Row, summary: dict[str, Any], start_s: float, end_s: float) -> None:
    """Make this the row's period, in times that a person can read in the manifest."""
    _check_span(start_s, end_s, summary)
    clock = _outline(row, summary).start_time

    def text(seconds: float) -> str:
        if clock is None:
            return f"{seconds:.2f}".rstrip("0").rstrip(".") + " s"
        moment = clock.replace(tzinfo=None) + timedelta(seconds=seconds)
        return moment.isoformat(" ", "milliseconds").removesuffix(".000")

    study.change(row.key, {"start": text(start_s), "end": text(end_s)})


def _check_span(start_s: float, end_s: float, summary: dict[str, Any]) -> None:
    if not (start_s >= 0 and start_s + _SHORTEST_S <= end_s + 1e-6 and end_s <= summary["duration_s"] + _SHORTEST_S):
        raise PvinetError("The period must lie in the recording, and end after it starts. Correct From or To.")


def _exclusions(study: Study, row: Row, summary: dict[str, Any]) -> list[Exclusion]:
    file = study.rows.get(row.key, row).listed.exclude
    return read_exclusions(study.places.check(file), _outline(row, summary)) if file else []


def _write(study: Study, row: Row, exclusions: list[Exclusion]) -> None:
    """Always to a file of the study's own, because the user's may serve other recordings too."""
    if row.entry is None:
        raise PvinetError(row.problem)
    name = f"{stem(row.path)[:50]}.{key_of(row.name)[:6]}{EXCLUSIONS_ENDING}"
    write_exclusions(study.places.out / name, exclusions)
    study.exclude_by(row.path, study.places.out / name)


def _outline(row: Row, summary: dict[str, Any]) -> Recording:
    """A recording with the clock and the length of the real one, and no samples to read."""
    stamp, end = summary["input"]["start_time"], Chunk(round(summary["duration_s"] * RATE_HZ), np.empty(0), np.empty(0))
    clock = datetime.fromisoformat(stamp) if stamp else None
    return Recording(lambda _: iter([end]), name=stem(row.path), format="arrays", path=row.path, start_time=clock)
