"""`pvinet batch`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from pvinet.cli.score import Export, Out
from pvinet.options import ReadOptions, ScoreOptions, Selection


def batch(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="FOLDER_OR_MANIFEST",
            help="A folder of recordings, or a table with recording and perhaps weight_kg, patient, group, start, end.",
        ),
    ],
    out: Out,
    scoring: ScoreOptions,
    selection: Selection,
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
    """Score many recordings and sum them up in study.xlsx and cohort.csv. A rerun skips those that are finished."""
    from pvinet.pipeline.precompile import compile_in_background
    from serving.batch.listing import PAGE_FILE, STUDY_FILE, TABLE_FILE, list_recordings
    from serving.batch.running import run_batch

    entries = list_recordings(source, out, scoring, reading, selection)
    with _following(sum(entry.included for entry in entries)) as (on_progress, on_outcome):
        done = run_batch(
            entries,
            out,
            scoring,
            report=report,
            exports=export or [],
            jobs=jobs,
            scheduler=scheduler,
            on_progress=on_progress,
            on_outcome=on_outcome,
        )
    compile_in_background(for_workers=done.scored > 0 and not scheduler)
    typer.echo(f"{done.scored} scored, {done.skipped} skipped as finished, {done.failed} failed.")
    if selection.labels:
        labelled = sum(entry.selection.labels is not None for entry in entries)
        typer.echo(f"{selection.labels} has labels for {labelled} of the {len(entries)} recordings.")
    for warning in done.study.warnings:
        typer.echo(f"Warning: {warning}")
    typer.echo(f"Wrote {out / TABLE_FILE} and {out / STUDY_FILE}")
    if report:
        typer.echo(f"Open {out / PAGE_FILE} in a browser.")
    if done.failed:
        raise typer.Exit(1)


@contextmanager
def _following(total: int) -> Iterator[tuple[Callable[[str, float], None], Callable[[str, str], None]]]:
    """A terminal gets a bar, a log file a line for each recording."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console, ended = Console(stderr=True), set[str]()
    shares: dict[str, float] = {}
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    progress = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    task = progress.add_task("Scoring", total=total)

    def on_progress(name: str, share: float) -> None:
        shares[name] = share
        progress.update(task, completed=sum(shares.values()))

    def on_outcome(name: str, error: str) -> None:
        on_progress(name, 1)
        ended.add(name)
        if error or not console.is_terminal:
            console.out(f"[{len(ended)}/{total}] {name}: {f'failed. {error}' if error else 'scored'}", highlight=False)

    try:
        with progress:
            yield on_progress, on_outcome
    except KeyboardInterrupt:
        typer.echo("Stopped. Finished recordings are kept, and the same command goes on from here.", err=True)
        raise
