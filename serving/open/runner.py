"""The study's batch, which runs beside the page. Its state is the server's, so a reload finds it as it was."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pvinet.errors import PvinetError, explain_os_error
from pvinet.options import ScoreOptions
from serving.batch import run_batch
from serving.batch.jobs import files_of, finished, plan_jobs
from serving.batch.listing import Entry
from serving.open.aside import aside, is_heavy
from serving.open.study import Row, Study


@dataclass
class _Progress:
    """`waiting` and `shares` go by the keys of rows. `second` says that it is the other detector which runs."""

    total: int = 0
    waiting: list[str] = field(default_factory=list)
    shares: dict[str, float] = field(default_factory=dict)
    second: bool = False


class Runner:
    """One batch at a time. What is asked for meanwhile follows it. `after` is called when one has ended."""

    def __init__(
        self, study: Study, jobs: int | None = None, after: Callable[[threading.Event], None] = lambda _: None
    ) -> None:
        self._study, self._jobs, self._after = study, jobs, after
        self._lock, self._stop = threading.Lock(), threading.Event()
        # None stands for the whole study, and a key for the other detector on that row.
        self._asked: list[str | None] = []
        self._thread: threading.Thread | None = None
        self._progress, self._error = _Progress(), ""
        self._failures: dict[str, tuple[object, str]] = {}

    def start(self, second_of: str | None = None) -> None:
        if second_of is None:
            self._study.look()
            self._study.save()
        with self._lock:
            self._asked += [] if second_of in self._asked else [second_of]
            self._stop.clear()
            if self._thread is None:
                self._progress, self._error = _Progress(), ""
                self._thread = threading.Thread(target=self._work, name="batch", daemon=True)
                self._thread.start()

    def stop(self, wait: bool = False) -> None:
        """Recordings that are finished are kept."""
        with self._lock:
            self._asked.clear()
            self._stop.set()
            thread = self._thread
        if wait and thread:
            thread.join()

    def state(self) -> dict[str, Any]:
        with self._lock:
            now, active = self._progress, self._thread is not None
            return {
                "active": active,
                "stopped": self._stop.is_set(),
                "error": self._error,
                "second": now.second,
                "total": now.total,
                "done": now.total - len(now.waiting),
                "waiting": list(now.waiting) * active,
                "shares": dict(now.shares) if active else {},
            }

    def failure(self, row: Row) -> str:
        """Why the row failed, unless it has been changed since."""
        tried, error = self._failures.get(row.key, (None, ""))
        return error if tried == _options(row) else ""

    def _work(self) -> None:
        while True:
            with self._lock:
                if not self._asked:
                    self._thread = None
                    return
                asked = self._asked.pop(0)
            try:
                self._run(asked)
            except PvinetError as error:
                self._error = str(error)
            except OSError as error:
                self._error = explain_os_error(error)
            except Exception as error:  # or the page would wait for ever
                self._error = f"pvinet broke down ({type(error).__name__}: {error}). Please report this."

    def _run(self, second_of: str | None) -> None:
        study = self._study
        rows = {row.entry.folder_name: row for row in study.rows.values() if row.entry}
        entries, out = (
            (study.entries(), study.places.out) if second_of is None else second_batch(study, study.rows[second_of])
        )
        keys = [rows[entry.folder_name].key for entry in entries if entry.included]
        if not keys:
            raise PvinetError("There is no recording to run. Each row says what keeps it out.")
        for entry in entries:
            study.places.check(out / entry.folder_name)
        now = _Progress(len(keys), keys, {}, second_of is not None)
        self._progress = now

        def hear(name: str, share: float | None, error: str = "") -> None:
            row = rows[name]
            with self._lock:
                if share is not None:
                    now.shares[row.key] = share
                    return
                now.waiting.remove(row.key)
                now.shares.pop(row.key, None)
                if now.second:
                    self._error = error
                else:
                    self._failures[row.key] = _options(row), error.replace(str(row.path), row.name)

        heavy = any(is_heavy(files_of(entry.path)) for entry in entries if entry.included)
        aside(heavy, _batch, entries, out, self._jobs, tell=hear, stop=self._stop)
        self._after(self._stop)


def _batch(entries: list[Entry], out: Path, jobs: int | None, tell: Callable[..., None], stop: threading.Event) -> None:
    """Tells a folder's name with the share that is done, and at its end with None and why it failed."""

    def on_outcome(name: str, error: str) -> None:
        tell(name, None, error)

    run_batch(entries, out, entries[0].scoring, jobs=jobs, on_progress=tell, on_outcome=on_outcome, stop=stop)


def _options(row: Row) -> object:
    return row.entry and (row.entry.scoring, row.entry.reading, row.entry.selection)


def second_batch(study: Study, row: Row) -> tuple[list[Entry], Path]:
    """The row for the other detector, with its period but without labels, and where that result goes."""
    if row.entry is None:
        raise PvinetError(row.problem)
    shown = study.result(row)
    first = shown[1]["options"]["detector"] if shown else study.scoring.detector
    scoring = replace(row.entry.scoring, detector="rules" if first == "cnn" else "cnn", model=None, thresholds=None)
    return [replace(row.entry, scoring=scoring, included=True)], study.cache(row.key, "second")


def second_result(study: Study, row: Row) -> Path | None:
    """The folder of the other detector's result, if that is up to date."""
    if row.entry is None:
        return None
    (entry,), out = second_batch(study, row)
    folder = out / entry.folder_name
    return folder if folder.exists() and finished_among([entry], out, entry.scoring) else None


def finished_among(entries: list[Entry], out: Path, scoring: ScoreOptions) -> set[str]:
    """The folder names of those that a run would skip."""
    begun = [entry for entry in entries if (out / entry.folder_name).exists()]
    return {job.folder.name for job in plan_jobs(begun, out, scoring, False, ()) if finished(job)} if begun else set()
