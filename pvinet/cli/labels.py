"""`pvinet labels`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvinet.errors import PvinetError
from pvinet.options import ReadOptions, ScoreOptions, check_choice

if TYPE_CHECKING:
    import pandas as pd

    from pvinet.labelling import Labelling
    from pvinet.recording import Recording

_FROM_FILE = ("ventiliser", "table")
_FROM_CHANNEL = ("edi", "oesophageal", "muscle")
_SOURCES = ("rules", *_FROM_FILE, *_FROM_CHANNEL, "sample", "check")


def labels(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help=" | ".join(_SOURCES))],
    recordings: Annotated[
        list[Path], typer.Argument(metavar="RECORDING...", help="For sample: a result. For check: a manifest.")
    ],
    reading: ReadOptions,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The annotated set to make or extend.")] = None,
    file: Annotated[
        Path | None, typer.Option("--from", metavar="FILE", help="Ventiliser's file, or the table of breaths.")
    ] = None,
    channel: Annotated[str | None, typer.Option(metavar="NAME", help="The reference channel.")] = None,
    own: Annotated[
        list[str] | None, typer.Option("--class", metavar="NAME", help="A column that is a class of your own.")
    ] = None,
    patient: Annotated[str | None, typer.Option(metavar="ID", help="Default: the recording's name.")] = None,
    labelled_by: Annotated[str | None, typer.Option(metavar="NAME", help="Who made the file of --from.")] = None,
    population: Annotated[str, typer.Option(metavar="auto|neonatal|adult", help="Auto goes by breath size.")] = "auto",
    weight: Annotated[float | None, typer.Option(metavar="KG", help="Body weight.")] = None,
    data: Annotated[str | None, typer.Option(metavar="simulated|bench|clinical", help="The kind of data.")] = None,
    thresholds: Annotated[Path | None, typer.Option(metavar="YAML", help="Changes to the rules' thresholds.")] = None,
    breaths: Annotated[int | None, typer.Option(metavar="N", help="The size of the sample. Default: 200.")] = None,
    overwrite: Annotated[bool, typer.Option("--replace", help="Overwrite classes that the set has already.")] = False,
) -> None:
    """Make, extend or check an annotated set.

    \b
    rules        what pvinet's rules find, as weak labels for pre-training
    ventiliser   an annotation file of Ventiliser, given with --from
    table        a table with a row per breath and a 0/1 column per class, given with --from
    edi, oesophageal, muscle
                 efforts from that channel of the recording
    sample       draw breaths of a result at random, into a blank table (--out FILE) to label blind
    check        read a set, and report its first mistake or what it holds
    """
    check_choice("source", source, _SOURCES)
    if source == "check":
        for manifest in recordings:
            _check(manifest, reading)
        return
    if source == "sample":
        _sample(recordings, out, breaths, overwrite)
        return
    if out is None:
        raise PvinetError("Name the folder of the annotated set with --out.")
    if source in _FROM_FILE and (file is None or len(recordings) > 1):
        raise PvinetError(f"Give one recording and its labels: pvinet labels {source} RECORDING --from FILE --out DIR")
    for flag, value, sources in (
        ("--from", file, _FROM_FILE),
        ("--labelled-by", labelled_by, _FROM_FILE),
        ("--breaths", breaths, ("sample",)),
        ("--class", own, ("table",)),
        ("--channel", channel, _FROM_CHANNEL),
        ("--thresholds", thresholds, ("rules",)),
    ):
        if value and source not in sources:
            raise PvinetError(f"{flag} goes with the source {' or '.join(sources)} only. Leave it out.")

    from pvinet.annotated_set import DATA_KINDS
    from pvinet.io import open_recording
    from pvinet.labelling.adding import add_to_set, entry_of, existing_entries

    if data is not None:
        check_choice("kind of data", data, DATA_KINDS)
    given = ScoreOptions("rules", population=population, weight_kg=weight, thresholds=thresholds)
    entries = existing_entries(out)
    for path in recordings:
        recording, known = open_recording(path, reading), entry_of(entries, path)
        options = replace(given, population=known.population) if known else given
        labelling = _label(source, recording, file, channel, own or [], options, reading)
        labelling = replace(labelling, labelled_by=labelled_by or labelling.labelled_by)
        if options.population != "auto":
            labelling = replace(labelling, population=options.population)
        add_to_set(out, recording, labelling, patient=patient, weight_kg=weight, data=data, replace=overwrite)
        typer.echo("\n  ".join([f"{recording.name}: {_counts(labelling.table)}", *labelling.notes]))
    typer.echo(
        f"Wrote {out / 'manifest.csv'}. Recordings of one patient must have the same name in its patient column."
    )


def _label(
    source: str,
    recording: "Recording",
    file: Path | None,
    channel: str | None,
    own: list[str],
    options: ScoreOptions,
    reading: ReadOptions,
) -> "Labelling":
    from pvinet import labelling

    if file is not None and source == "table":
        return labelling.from_breath_table(recording, file, own, reading)
    if file is not None:
        return labelling.from_ventiliser(recording, file, reading)
    if source == "rules":
        return labelling.weak_labels(recording, options)
    return labelling.from_reference(recording, source, channel, options)


def _sample(results: list[Path], out: Path | None, breaths: int | None, overwrite: bool) -> None:
    from pvinet.evaluation.sampling import SAMPLE_SIZE
    from pvinet.labelling.breath_table import write_sample
    from pvinet.result import load

    if out is None or out.suffix.lower() != ".csv" or len(results) > 1:
        raise PvinetError("Give one folder that `pvinet score` wrote: pvinet labels sample RESULT --out sample.csv")
    if out.exists() and not overwrite:
        raise PvinetError(f"{out} exists, and may hold labels. Choose another --out, or add --replace.")
    count = write_sample(out, load(results[0]), SAMPLE_SIZE if breaths is None else breaths)
    typer.echo(
        f"Wrote {count} random breaths to {out}. From the top down, write 1 under each class that you see in a breath, "
        f"and 1 under 'sampled' once you have judged it. Then: pvinet labels table RECORDING --from {out} --out SET"
    )


def _check(manifest: Path, reading: ReadOptions) -> None:
    from pvinet.annotated_set import check_within, read_manifest
    from pvinet.io import open_recording

    entries = read_manifest(manifest)
    for entry in entries:
        table = entry.read_annotations()
        check_within(table, open_recording(entry.recording, reading).duration_s, entry.annotations)
        typer.echo(f"{entry.recording.name}: {_counts(table)}")
    if entries[0].new_labels:
        typer.echo(f"Classes of your own: {', '.join(entries[0].new_labels)}")
    typer.echo(f"No mistakes found. Recordings: {len(entries)}. Patients: {len({e.patient for e in entries})}.")


def _counts(table: "pd.DataFrame") -> str:
    from rulebased.labels import KEY_POINTS

    counts = table["label"].mask(table["label"].isin(KEY_POINTS), "key points").value_counts()
    return ", ".join(f"{count:,} {label}" for label, count in counts.items() if label != "reviewed") or "no labels"
