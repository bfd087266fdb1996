"""`pvinet batch`."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvinet.cli.score import Export, Out
from pvinet.errors import PvinetError, require_extra
from pvinet.options import ReadOptions, ScoreOptions
from serving.locks import try_lock

if TYPE_CHECKING:
    from serving.batch.jobs import Job, Outcome

_LOCK_FILE = ".batch.lock"


def batch(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="FOLDER_OR_MANIFEST",
            help="A folder of recordings, or a table with the column recording and perhaps weight_kg and population.",
        ),
    ],
    out: Out,
    scoring: ScoreOptions,
    reading: ReadOptions,
    report: Annotated[bool, typer.Option("--report", help="Also write a report each, and a cohort page.")] = False,
    export: Export = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Recordings scored at once. Default: one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster, such as tcp://127.0.0.1:8786.")
    ] = None,
) -> None:
    """Score many recordings and sum them up in cohort.csv. A rerun skips those that are finished."""
    from pvinet.options import check_exports
    from serving.batch import cohort, runners
    from serving.batch.jobs import finished, plan_jobs
    from serving.batch.listing import PAGE_FILE, TABLE_FILE, list_recordings

    check_exports(export or [])
    if scheduler is not None:
        if jobs is not None:
            raise PvinetError("A cluster's workers decide how much runs at once. Leave out --jobs or --scheduler.")
        require_extra("cluster", "A batch on a cluster")
    entries = list_recordings(source, out, scoring)
    planned = plan_jobs(entries, out, scoring, reading, report, export or [])
    with _alone_in(out):
        outcomes = {job.folder: outcome for job in planned if (outcome := finished(job))}
        skipped, waiting = len(outcomes), [job for job in planned if job.folder not in outcomes]
        if waiting:
            running = (
                runners.run_locally(waiting, jobs) if scheduler is None else runners.run_on_dask(waiting, scheduler)
            )
            with closing(running):
                outcomes |= _follow(running, waiting)
        table = cohort.cohort_table(entries, [outcomes[job.folder] for job in planned])
        cohort.write_cohort(table, out / TABLE_FILE)
    failed = sum(bool(outcome.error) for outcome in outcomes.values())
    typer.echo(f"{len(waiting) - failed} scored, {skipped} skipped as finished, {failed} failed.")
    typer.echo(f"Wrote {out / TABLE_FILE}")
    if report:
        from pvinet.report.cohort import write_cohort_page

        write_cohort_page(table, out / PAGE_FILE)
        typer.echo(f"Open {out / PAGE_FILE} in a browser.")
    elif waiting:
        # An earlier run's page would contradict the new table.
        (out / PAGE_FILE).unlink(missing_ok=True)
    if failed:
        raise typer.Exit(1)


def _alone_in(out: Path) -> AbstractContextManager[object]:
    """Two batches with different options would mix their tables."""
    try:
        lock = try_lock(out / _LOCK_FILE)
    except OSError:  # the shared drives of clusters often have no locks
        return nullcontext()
    if lock is None:
        raise PvinetError(f"Another batch is writing to {out}. Wait until it ends, or choose another --out.")
    return lock


@contextmanager
def _resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        typer.echo("Stopped. Finished recordings are kept, and the same command goes on from here.", err=True)
        raise


def _follow(running: Iterator[tuple["Job", "Outcome"]], waiting: Sequence["Job"]) -> dict[Path, "Outcome"]:
    """Gather the outcomes. A terminal gets a bar, a log file a line for each recording."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console, outcomes = Console(stderr=True), {}
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    with _resumable(), bar as progress:
        task = progress.add_task("Scoring", total=len(waiting))
        for job, outcome in running:
            outcomes[job.folder] = outcome
            progress.advance(task)
            if outcome.error or not console.is_terminal:
                verdict = f"failed. {outcome.error}" if outcome.error else "scored"
                console.out(f"[{len(outcomes)}/{len(waiting)}] {job.folder.name}: {verdict}", highlight=False)
    return outcomes
