"""`pvinet evaluate`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvinet.errors import PvinetError
from pvinet.options import ReadOptions, ScoreOptions, check_choice

if TYPE_CHECKING:
    from pvinet.annotated_set import Entry


def evaluate(
    manifest: Annotated[Path, typer.Argument(metavar="MANIFEST", help="An annotated set's manifest, or its folder.")],
    scoring: ScoreOptions,
    reading: ReadOptions,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write scores per patient, calibration and worst errors.")
    ] = None,
    against: Annotated[
        Path | None, typer.Option(metavar="MANIFEST", help="Compare with this second set of labels instead.")
    ] = None,
    data: Annotated[
        str | None, typer.Option(metavar="simulated|bench|clinical", help="The kind of data, if the set does not say.")
    ] = None,
) -> None:
    """Score a detector against labels, or two sets of labels against each other."""
    from pvinet.annotated_set import DATA_KINDS, read_manifest

    if data is not None:
        check_choice("kind of data", data, DATA_KINDS)
    if out is not None and (files := [path for path in (out, *out.parents) if path.is_file()]):
        raise PvinetError(f"{files[0]} is a file. Give --out a folder.")
    entries = [replace(entry, data=entry.data or data or "") for entry in read_manifest(manifest)]
    if against is None:
        written = _score(entries, scoring, reading, out)
    else:
        written = _agree(entries, read_manifest(against, need_recordings=False), scoring, reading, out)
    if out is not None:
        typer.echo(f"\nWrote {', '.join(written)} to {out}")
    elif against is None:
        typer.echo("\nAdd --out DIR for scores per patient, calibration and a gallery of the worst errors.")


def _score(entries: list["Entry"], scoring: ScoreOptions, reading: ReadOptions, out: Path | None) -> list[str]:
    from rich.console import Console
    from rich.progress import track

    from pvinet.evaluation import Evaluation
    from pvinet.evaluation.sets import compare_entries, detector_name, provenance
    from pvinet.evaluation.text import evaluation_text

    about = {"detector": detector_name(scoring), **provenance(entries)}
    console, compared = Console(stderr=True), compare_entries(entries, scoring, reading)
    shown = track(compared, "Scoring", len(entries), console=console, transient=True, disable=not console.is_terminal)
    evaluation = Evaluation(zip((entry.patient for entry in entries), shown, strict=True))
    if not evaluation.labels:
        raise PvinetError("The set has no labels that this detector gives. Fill in the manifest's labels column.")
    _show(about, evaluation_text(evaluation))
    if out is None:
        return []
    from pvinet.evaluation.saving import save_evaluation

    return save_evaluation(out, evaluation, entries, about, reading)


def _agree(
    first: list["Entry"], second: list["Entry"], scoring: ScoreOptions, reading: ReadOptions, out: Path | None
) -> list[str]:
    from pvinet.evaluation.agreement import agreement, pair_entries
    from pvinet.evaluation.saving import save_agreement
    from pvinet.evaluation.sets import provenance
    from pvinet.evaluation.text import agreement_text

    pairs = pair_entries(first, second)
    one, other = (provenance(side) for side in zip(*pairs, strict=True))
    about = {
        "size": f"{one['size']} in both sets, which list {len(first)} and {len(second)}",
        "data": one["data"],
        "first_labelled_by": one["labelled_by"],
        "second_labelled_by": other["labelled_by"],
    }
    scores = agreement(pairs, scoring, reading)
    _show(about, agreement_text(scores))
    return save_agreement(out, scores, about) if out is not None else []


def _show(about: Mapping[str, str], body: str) -> None:
    from pvinet.evaluation.text import heading
    from pvinet.io.table.cells import shown

    for name, value in about.items():
        typer.echo(f"{heading(name):<21}{shown(value, 300)[1:-1]}")
    typer.echo(f"\n{body}")
