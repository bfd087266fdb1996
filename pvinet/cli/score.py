"""`pvinet score`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated, Any

import typer

from pvinet.options import ReadOptions, ScoreOptions, Selection

Out = Annotated[Path, typer.Option(metavar="DIR", help="Folder for the results.")]
Report = Annotated[bool, typer.Option("--report", help="Also write a report that opens in a browser.")]
Export = Annotated[
    list[str] | None, typer.Option(metavar="parquet|ventiliser", help="Also write the tables in this form. Repeatable.")
]


def score(
    recording: Annotated[Path, typer.Argument(metavar="RECORDING", help="A file, or a Dräger export folder.")],
    out: Out,
    scoring: ScoreOptions,
    selection: Selection,
    reading: ReadOptions,
    report: Report = False,
    export: Export = None,
) -> None:
    """Find breaths, interactions and alarms in a recording."""
    from pvinet.io import open_recording
    from pvinet.io.writing.folder import whole_result
    from pvinet.options import check_exports
    from pvinet.pipeline.offline import score_to_folder
    from pvinet.report.extras import extra_names, kept_for_extras, write_extras
    from pvinet.selection import edits_for

    check_exports(export or [])
    with (
        kept_for_extras(open_recording(recording, reading), report, export or []) as opened,
        whole_result(out, extra_names(opened, report, export or [])) as draft,
    ):
        with _progress_bar() as advance:
            summary = score_to_folder(opened, draft.folder, scoring, advance, edits=edits_for(opened, selection))
        typer.echo(describe(summary))
        extras = write_extras(opened, draft.folder, report, export or [])
    typer.echo(f"\nWrote breaths.csv, events.csv, alarms.csv, {', '.join(['summary.json', *extras])} to {out}")
    if draft.replaced:
        typer.echo(f"This replaced the earlier result there, of {draft.replaced['input']['name']}.")
    if draft.removed:
        typer.echo(f"Removed with the earlier result: {', '.join(draft.removed)}")
    if report:
        typer.echo(f"Open {out / 'report.html'} in a browser.")


def describe(summary: dict[str, Any]) -> str:
    """The summary in a few lines for the terminal."""
    from pvinet.pipeline.trust.verdict import MEANINGS
    from pvinet.report import words

    kinds = ", ".join(f"{rates['count']:,} {kind}" for kind, rates in summary["kinds"].items())
    excluded = ", ".join(f"{label} {_duration(seconds)}" for label, seconds in summary["excluded_s"].items() if seconds)
    alarms = ", ".join(f"{rates['count']} {label}" for label, rates in summary["alarms"].items() if rates["count"])
    index, faults = summary["asynchrony_index_percent"], summary["trigger_fault_index_percent"]
    rows = [
        (
            "Recording",
            f"{summary['input']['name']} ({summary['population']}; {summary['options']['detector']} detector)",
        ),
        ("Scored", f"{_duration(summary['scored_s'])}; left out: {excluded or 'nothing'}"),
        ("Breaths", f"{summary['scored_breaths']:,}: {kinds}"),
        (
            "Asynchrony index",
            "no inflations"
            if index is None
            else f"{words.percent(index)} (trigger faults alone {words.percent(faults)})",
        ),
    ]
    if words.chosen_noun(summary) == "period":
        rows.insert(1, ("Period", _period(summary)))
    trust = summary.get("trust", {"level": None, "reasons": []})
    if level := trust["level"]:
        rows.append(("Trust", f"{level}: {MEANINGS[level]}"))
        rows += [("  why", reason) for reason in trust["reasons"]]
    for label, rates in sorted(summary["interactions"].items(), key=lambda item: -item[1]["count"]):
        if rates["count"]:
            share = words.percent(100 * rates["count"] / max(summary["scored_breaths"], 1))
            rows.append((f"  {label}", f"{share:>5} of breaths ({rates['count']:,})"))
    rows += _labels(summary)
    rows.append(("Alarms", alarms or "none"))
    rows += [("Note", note) for note in summary["input"]["notes"]]
    rows += [("Warning", warning) for warning in summary["warnings"] if warning not in trust["reasons"]]
    return "\n".join([*(f"{name:<20}{value}" for name, value in rows), "", summary["notice"]])


def _period(summary: dict[str, Any]) -> str:
    edges = summary["period"]["start_s"], summary["period"]["end_s"]
    seconds = "{:.10g} to {:.10g} s".format(*edges)
    if not (clock := summary["input"]["start_time"]):
        return seconds
    first, last = (datetime.fromisoformat(clock) + timedelta(seconds=edge) for edge in edges)
    return f"{first:%Y-%m-%d %H:%M:%S} to {last:%Y-%m-%d %H:%M:%S} ({seconds})"


def _labels(summary: dict[str, Any]) -> list[tuple[str, str]]:
    from pvinet.report import words

    if "labels" not in summary:
        return []
    checked = summary["checked_index"]
    first, *rest = words.checked(checked) if checked else [summary["labels"]["why_unchecked"]]
    return [("Labels", words.corrections(summary["labels"])), ("Checked index", first), *(("", each) for each in rest)]


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


@contextmanager
def _progress_bar() -> Iterator[Callable[[float], None]]:
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as progress:
        task = progress.add_task("Scoring", total=1)
        yield lambda share: progress.update(task, completed=share)
