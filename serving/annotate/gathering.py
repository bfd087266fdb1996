"""From the command line's paths to a set that holds them all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pvinet.annotated_set import DATA_KINDS, MANIFEST_FILE, Entry
from pvinet.errors import PvinetError
from pvinet.io import find_recordings, open_recording
from pvinet.io.finding import stem
from pvinet.options import ReadOptions, ScoreOptions, check_choice
from pvinet.pipeline.population import HEAVIEST_INFANT_KG, guess_population
from serving.annotate.collection import BLIND_COLUMN, Collection, is_blind, manifest_at


@dataclass(frozen=True)
class Wishes:
    """What the user has said of the recordings and of how to label them. Without a name, the set's last one serves."""

    scoring: ScoreOptions
    reading: ReadOptions
    classes: tuple[str, ...]
    labelled_by: str
    blind: bool = False
    patient: str | None = None
    data: str | None = None


def gather(paths: Sequence[Path], out: Path | None, wishes: Wishes) -> tuple[Collection, list[Entry]]:
    """The set, and its entries with those that were asked for first. New recordings are added to it, not copied."""
    if wishes.data is not None:
        check_choice("kind of data", wishes.data, DATA_KINDS)
    if manifest := next(filter(None, map(manifest_at, paths)), None):
        if len(paths) > 1 or out or wishes.patient or wishes.data:
            raise PvinetError(
                f"{manifest.parent} is an annotated set, which is opened alone and as it is. To add a recording to it, "
                f"run: pvinet annotate RECORDING --out {manifest.parent}"
            )
        paths = []
    else:
        out = out or Path("annotated_blind" if wishes.blind else "annotated")
        manifest = manifest_at(out) or out / MANIFEST_FILE
        if manifest.parent.is_file():
            raise PvinetError(f"{out} is a file. Give the folder of the set after --out.")
    collection = Collection(manifest)
    # Every recording is opened before anything is written, so that a wrong path leaves no trace.
    found = {path.resolve(): _new_entry(path, wishes) for given in paths for path in _recordings(given)}
    with collection.locked():
        collection.recover()
        known = {entry.recording.resolve() for entry in collection.entries()}
        new = [entry for path, entry in found.items() if path not in known]
        collection.add([replace(entry, annotations=collection.new_file(stem(entry.recording))) for entry in new])
        for path in known.intersection(found):
            _update(collection, found[path], wishes)
        entries = collection.entries()
    return collection, sorted(entries, key=lambda entry: entry.recording.resolve() not in found)


def _recordings(path: Path) -> list[Path]:
    found = find_recordings(path) if path.is_dir() else [path]
    if not found:
        raise PvinetError(f"{path} holds neither recordings nor a {MANIFEST_FILE}. Check the path.")
    return found


def _new_entry(path: Path, wishes: Wishes) -> Entry:
    recording, weight_kg = open_recording(path, wishes.reading), wishes.scoring.weight_kg
    population = guess_population(recording)
    if wishes.scoring.population != "auto":
        population = wishes.scoring.population
    elif weight_kg:
        population = "neonatal" if weight_kg <= HEAVIEST_INFANT_KG else "adult"
    patient = (wishes.patient or "").strip() or recording.name
    extra = {BLIND_COLUMN: "yes"} if wishes.blind else {}
    data = wishes.data or ""
    return Entry(path, Path(), patient, population, wishes.classes, "", weight_kg, data, extra=extra)


def _update(collection: Collection, new: Entry, wishes: Wishes) -> None:
    """Apply what the flags say of a recording that the set has already."""
    old, listed = collection.find(new.recording)
    entry = replace(
        old,
        patient=new.patient if wishes.patient else old.patient,
        population=old.population if wishes.scoring.population == "auto" else new.population,
        weight_kg=new.weight_kg or old.weight_kg,
        data=new.data or old.data,
    )
    # Until its first label, a recording may still change what is asked of it.
    unbegun = not listed and is_blind(old) == wishes.blind
    collection.put(replace(entry, labels=new.labels) if unbegun else entry, listed)
