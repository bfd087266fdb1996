"""A batch from its list to its tables."""

import dataclasses
import multiprocessing
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from pvinet.errors import PvinetError, require_extra
from pvinet.io.writing.locks import try_lock
from pvinet.options import ReadOptions, ScoreOptions, Selection, check_exports
from pvinet.report.study.pooling import Member, Study
from pvinet.report.study.workbook import write_workbook
from serving.batch import runners
from serving.batch.cohort import cohort_table, write_cohort
from serving.batch.jobs import Outcome, finished, plan_jobs
from serving.batch.listing import COLUMNS, PAGE_FILE, STUDY_FILE, TABLE_FILE, Entry, list_recordings

Source = str | Path | Sequence[Entry]

_LOCK_FILE = ".batch.lock"
_SCORING, _READING, _SELECTION = ScoreOptions(), ReadOptions(), Selection()
_NOT_RUN = {"waiting": "Not scored yet.", "left out": "Left out by the manifest."}


@dataclass(frozen=True, eq=False)
class Batch:
    """The state of a cohort.

    Attributes:
        scored, skipped, failed: How many recordings this run scored, found finished, and could not score.
        stopped: Whether it was stopped before all had been tried.
    """

    _entries: Sequence[Entry]
    _outcomes: dict[str, Outcome]
    _out: Path
    skipped: int
    stopped: bool = False

    @property
    def failed(self) -> int:
        return sum(bool(outcome.error) for outcome in self._outcomes.values())

    @property
    def scored(self) -> int:
        return len(self._outcomes) - self.failed - self.skipped

    @cached_property
    def cohort(self) -> pd.DataFrame:
        """The rows of `cohort.csv`."""
        return cohort_table(self._entries, self._outcomes)

    @cached_property
    def study(self) -> Study:
        """What `study.xlsx` holds: `paper`, its table as rows of text, with `footnotes`, `warnings` and `methods`."""
        return Study([self._member(*each) for each in zip(self._entries, self.cohort["status"], strict=True)])

    def _member(self, entry: Entry, status: str) -> Member:
        outcome = self._outcomes.get(entry.folder_name, Outcome())
        cells = {name: cell for name, cell in entry.carried.items() if name not in COLUMNS}
        flags = {each.metadata["flag"]: getattr(entry.reading, each.name) for each in dataclasses.fields(ReadOptions)}
        patient, group = entry.carried.get("patient", ""), entry.carried.get("group", "")
        problem = outcome.error or _NOT_RUN.get(status, "")
        reading = {flag: value for flag, value in flags.items() if value is not None}
        return Member(
            entry.listed, self._out / entry.folder_name, patient, group, outcome.summary, problem, cells, reading
        )


def run_batch(
    source: Source,
    out: str | Path,
    scoring: ScoreOptions = _SCORING,
    reading: ReadOptions = _READING,
    selection: Selection = _SELECTION,
    *,
    report: bool = False,
    exports: Sequence[str] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    on_progress: Callable[[str, float], None] = lambda folder_name, share: None,
    on_outcome: Callable[[str, str], None] = lambda folder_name, error: None,
    stop: threading.Event | None = None,
) -> Batch:
    """Do what `pvinet batch` does. A script must call this under `if __name__ == "__main__":`, as it starts processes.

    Args:
        source: A folder of recordings, or a manifest.
        out: The folder for the results.
        scoring, reading, selection: The flags of `pvinet score`. A manifest's cells take their place.
        on_progress: Told a recording's folder name and the share of it that is done. A cluster tells nothing.
        on_outcome: Told each recording's folder name, and why it failed, or "". Finished ones come first.
        stop: Set it from another thread to end early. What is finished is kept, and no table is written.
    """
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        raise PvinetError(
            'Each worker runs the top of your script again. Call run_batch under `if __name__ == "__main__":`.'
        )
    check_exports(exports)
    if jobs is not None and jobs < 1:
        raise PvinetError(f"Cannot score {jobs} recordings at once. Give 1 or more.")
    if scheduler is not None:
        if jobs is not None:
            raise PvinetError("A cluster's workers decide how much runs at once. Leave out --jobs or --scheduler.")
        require_extra("cluster", "A batch on a cluster")
    out, stop = Path(out), stop or threading.Event()
    entries = _entries(source, out, scoring, reading, selection)
    planned = plan_jobs(entries, out, scoring, report, exports)
    out.mkdir(parents=True, exist_ok=True)
    with _alone_in(out):
        outcomes = {job.folder.name: outcome for job in planned if (outcome := finished(job))}
        skipped, waiting = len(outcomes), [job for job in planned if job.folder.name not in outcomes]
        for name in outcomes:
            on_outcome(name, "")
        if waiting:
            running = (
                runners.run_locally(waiting, jobs, lambda job, share: on_progress(job.folder.name, share), stop)
                if scheduler is None
                else runners.run_on_dask(waiting, scheduler)
            )
            with closing(running):
                for job, outcome in running:
                    outcomes[job.folder.name] = outcome
                    on_outcome(job.folder.name, outcome.error)
                    if stop.is_set():
                        break
        batch = Batch(entries, outcomes, out, skipped, stopped=len(outcomes) < len(planned))
        if not batch.stopped:
            _write(batch, out, report)
    return batch


def read_batch(
    source: Source,
    out: str | Path,
    scoring: ScoreOptions = _SCORING,
    reading: ReadOptions = _READING,
    selection: Selection = _SELECTION,
) -> Batch:
    """How far a batch has come, without scoring. What `run_batch` would score has the status `waiting`."""
    entries = _entries(source, Path(out), scoring, reading, selection)
    planned = plan_jobs(entries, Path(out), scoring, report=False, exports=())
    outcomes = {job.folder.name: outcome for job in planned if (outcome := finished(job))}
    return Batch(entries, outcomes, Path(out), skipped=len(outcomes))


def _entries(
    source: Source, out: Path, scoring: ScoreOptions, reading: ReadOptions, selection: Selection
) -> list[Entry]:
    if isinstance(source, str | Path):
        return list_recordings(Path(source), out, scoring, reading, selection)
    return list(source)


def _write(batch: Batch, out: Path, report: bool) -> None:
    # The likeliest to be open in Excel goes first, so that a refusal leaves the earlier tables in agreement.
    write_workbook(batch.study, out / STUDY_FILE)
    is_changed = write_cohort(batch.cohort, out / TABLE_FILE)
    if report:
        from pvinet.report.cohort import write_cohort_page

        write_cohort_page(batch.study, out / PAGE_FILE)
    elif is_changed or batch.scored:
        # An earlier run's page would contradict the new tables.
        (out / PAGE_FILE).unlink(missing_ok=True)


def _alone_in(out: Path) -> AbstractContextManager[object]:
    """Two batches with different options would mix their tables."""
    try:
        lock = try_lock(out / _LOCK_FILE)
    except OSError:  # the shared drives of clusters often have no locks
        return nullcontext()
    if lock is None:
        raise PvinetError(f"Another batch is writing to {out}. Wait until it ends, or choose another --out.")
    return lock
