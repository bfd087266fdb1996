"""`pvinet annotate`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvinet.errors import PvinetError, require_extra
from pvinet.options import ReadOptions, ScoreOptions
from serving.stopping import stop_requests
from serving.web.options import WebOptions

if TYPE_CHECKING:
    from serving.annotate.collection import Collection

Paths = Annotated[
    list[Path],
    typer.Argument(metavar="RECORDING_OR_MANIFEST...", help="Recordings, a folder of them, or one annotated set."),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The set to make or extend. Default: annotated, or annotated_blind."),
]
Labels = Annotated[
    str | None,
    typer.Option(
        metavar="NAME,...",
        help="What to label: interactions (or some by name), inflations, efforts, key_points. "
        "Default: all, or only interactions if blind.",
    ),
]


def annotate(
    paths: Paths,
    scoring: ScoreOptions,
    web: WebOptions,
    reading: ReadOptions,
    out: Out = None,
    blind: Annotated[bool, typer.Option("--blind", help="Show no proposals, as a test set needs.")] = False,
    labelled_by: Annotated[str | None, typer.Option(metavar="NAME", help="Default: as before, or your login.")] = None,
    patient: Annotated[str | None, typer.Option(metavar="ID", help="Default: each recording's name.")] = None,
    labels: Labels = None,
    own: Annotated[list[str] | None, typer.Option("--class", metavar="NAME", help="A class of your own.")] = None,
    data: Annotated[str | None, typer.Option(metavar="simulated|bench|clinical", help="The kind of data.")] = None,
) -> None:
    """Label breaths in the browser, into a set for finetune and evaluate."""
    require_extra("serve", "The annotation page")

    from pvinet.pipeline.scorer import Scorer
    from serving.annotate.api import new_annotation_app
    from serving.annotate.classes import choose_classes
    from serving.annotate.desk import Desk
    from serving.annotate.gathering import Wishes, gather
    from serving.web.ports import listen
    from serving.web.server import serving

    classes = choose_classes(labels, own or [], blind)
    wishes = Wishes(scoring, reading, classes, given_name(labelled_by), blind, patient, data)
    Scorer(scoring)  # a wrong model is refused before a set is made
    with listen(web) as listener:
        collection, entries = gather([path.expanduser() for path in paths], out, wishes)
        if (labels or own) and (kept := [e.recording.name for e in entries if e.labels and e.labels != classes]):
            typer.echo(
                f"These keep the classes that they were begun with: {', '.join(kept)}. For others, use a new set."
            )
        desk = Desk(collection, entries, wishes)
        typer.echo(f"Reading {entries[0].recording} ...")
        desk.open(next(iter(desk.entries)))
        with stop_requests() as stop, serving(new_annotation_app(desk, web), listener) as address:
            typer.echo(f"Open {address}{'?token=YOUR_TOKEN' if web.secret else ''} in a browser.")
            signed = f", as labelled by {desk.labelled_by}" if desk.labelled_by else ""
            typer.echo(f"Every edit is saved at once in {collection.manifest.parent}{signed}. Ctrl-C ends.")
            while not stop:
                time.sleep(0.1)
    typer.echo(_conclusion(collection))


def given_name(given: str | None) -> str:
    """Who labels, or "" if that was not said."""
    from serving.annotate.api import LONGEST_NAME

    if given is None:
        return ""
    if not (given.strip() and given.isprintable() and len(given) <= LONGEST_NAME):
        raise PvinetError(f"Give a name of 1 to {LONGEST_NAME} characters after --labelled-by.")
    return given.strip()


def _conclusion(collection: "Collection") -> str:
    from pvinet.annotated_set import read_manifest

    if not collection.manifest.exists():
        return f"Nothing has been labelled yet. To go on: pvinet annotate {collection.manifest.parent}"
    entries = read_manifest(collection.manifest, need_recordings=False)
    return (
        f"Labelled recordings: {len(entries)}. Patients: {len({entry.patient for entry in entries})}. Next:\n"
        f"  pvinet evaluate {collection.manifest}\n  pvinet finetune {collection.manifest} --out unit.onnx"
    )
