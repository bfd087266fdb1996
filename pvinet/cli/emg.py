"""`pvinet emg`: efforts from diaphragm EMG."""

import csv
import os
from collections.abc import Collection
from pathlib import Path
from typing import Annotated

import typer

from pvinet.cli.analyses import Out, deliver, protect
from pvinet.errors import PvinetError
from pvinet.options import ReadOptions, check_choice
from rulebased.labels import POPULATIONS

_LABELLED_BY = "diaphragm EMG, by pvinet emg"


def emg(
    recording: Annotated[Path, typer.Argument(metavar="RECORDING", help="A file with an EMG or Edi channel.")],
    out: Out,
    reading: ReadOptions,
    channel: Annotated[str | None, typer.Option(metavar="NAME", help="Default: the one named EMG or Edi.")] = None,
    envelope: Annotated[bool, typer.Option("--envelope", help="The channel is an envelope already.")] = False,
    patient: Annotated[str | None, typer.Option(metavar="ID", help="For the manifest. Default: file name.")] = None,
    population: Annotated[str, typer.Option(metavar="neonatal|adult", help="For the manifest.")] = "neonatal",
) -> None:
    """Find breathing efforts in diaphragm EMG, and write them as annotations for evaluate and finetune."""
    from pvinet.io import open_recording, read_channels
    from pvinet.physiology.emg_analysis import analyse_channel

    check_choice("population", population, POPULATIONS)
    signals = read_channels(recording, reading)
    name = _choose(signals.channels, channel)
    manifest = out / "manifest.csv"
    protect(recording, out, [manifest.name])
    if manifest.exists() and not _is_ours(manifest):
        raise PvinetError(f"{out} holds another annotated set. Choose another folder for --out.")
    analysis = analyse_channel(signals.channels[name], name, recording.stem, signals.start_time, envelope)
    if analysis is None:
        raise PvinetError(f"Channel '{name}' is flat, missing or under 3 s long. Choose another with --channel.")
    try:
        waveforms = open_recording(recording, reading)
    except PvinetError:
        note = "There is no manifest.csv, since pressure and flow were not found or not readable (see `pvinet info`)."
        deliver(analysis, recording, out, [*signals.notes, note], replaces=[manifest.name])
        return
    deliver(analysis, recording, out, signals.notes)
    _write_manifest(manifest, recording, patient or waveforms.name, population)
    typer.echo(f"Wrote {manifest.name} too. To test a detector against these efforts: pvinet evaluate {manifest}")


def _choose(names: Collection[str], wanted: str | None) -> str:
    from pvinet.physiology.emg_analysis import emg_channels

    if wanted is None:
        found = emg_channels(names)
    else:
        found = [name for name in names if name.casefold() == wanted.partition("[")[0].strip().casefold()]
        found = [wanted] if wanted in names else found
    if len(found) != 1:
        listed = ", ".join(map(repr, list(found or names)[:20]))
        raise PvinetError(f"Name the diaphragm's channel with --channel. Choose from: {listed}.")
    return found[0]


def _is_ours(manifest: Path) -> bool:
    """Whether a manifest is one that this command wrote, with nothing added."""
    lines = manifest.read_text(encoding="utf-8", errors="replace").splitlines()
    return len(lines) == 2 and _LABELLED_BY in lines[1]


def _write_manifest(manifest: Path, recording: Path, patient: str, population: str) -> None:
    from pvinet.io.writing.files import as_cell, replacing

    source = recording.expanduser().resolve()
    # On Windows there is no relative path from one drive to another.
    if source.drive == manifest.resolve().drive:
        source = Path(os.path.relpath(source, manifest.resolve().parent))
    row = {
        "recording": as_cell(source.as_posix()),
        "annotations": "annotations.csv",
        "patient": as_cell(patient),
        "population": population,
        "labels": "effort",
        "labelled_by": _LABELLED_BY,
    }
    with replacing(manifest) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([row.keys(), row.values()])
