"""Scoring the recordings of an annotated set, and saying what that set is."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from pvinet.annotated_set import Entry, check_within, read_manifest
from pvinet.evaluation.comparison import Comparison, compare
from pvinet.evaluation.scores import Evaluation
from pvinet.io import open_recording
from pvinet.options import ReadOptions, ScoreOptions
from pvinet.pipeline.cnn.model import load_model
from pvinet.pipeline.offline import score_in_memory
from pvinet.tables import Scored

SIMULATOR = "pvinet simulator"
NOT_STATED = "not stated"


def evaluate(
    annotated: str | Path | Sequence[Entry], options: ScoreOptions | None = None, reading: ReadOptions | None = None
) -> Evaluation:
    """Score a detector on an annotated set: a manifest, its folder, or some of its entries."""
    entries = read_manifest(annotated) if isinstance(annotated, str | Path) else annotated
    compared = compare_entries(entries, options or ScoreOptions(), reading or ReadOptions())
    return Evaluation((entry.patient, comparison) for entry, comparison in zip(entries, compared, strict=True))


def compare_entries(entries: Sequence[Entry], options: ScoreOptions, reading: ReadOptions) -> Iterator[Comparison]:
    # All are read first, so that a misspelt label does not wait behind hours of scoring.
    truths = [entry.read_annotations() for entry in entries]
    for entry, truth in zip(entries, truths, strict=True):
        result = score_entry(entry, options, reading)
        check_within(truth, result.summary["duration_s"], entry.annotations)
        # The tolerance goes by who the patient is, whatever the detector was told.
        yield compare(truth, replace(result, summary=result.summary | {"population": entry.population}), entry.labels)


def score_entry(entry: Entry, options: ScoreOptions, reading: ReadOptions) -> Scored:
    """Score a recording, with population and weight from the manifest unless the options give them."""
    population = entry.population if options.population == "auto" else options.population
    options = replace(options, population=population, weight_kg=options.weight_kg or entry.weight_kg)
    return score_in_memory(open_recording(entry.recording, reading), options)


def provenance(entries: Sequence[Entry]) -> dict[str, str]:
    """How much data there is, what it is, who labelled it and whether it was used in development."""
    stated = {
        "data": [entry.data or ("simulated" if entry.labelled_by == SIMULATOR else "") for entry in entries],
        "labelled_by": [entry.labelled_by for entry in entries],
        "used_in_development": [entry.used_in_development for entry in entries],
    }
    joined = {name: " / ".join(dict.fromkeys(cell or NOT_STATED for cell in cells)) for name, cells in stated.items()}
    counts = {"recording": len(entries), "patient": len({entry.patient for entry in entries})}
    return {"size": " of ".join(f"{n} {noun}{'s' * (n != 1)}" for noun, n in counts.items()), **joined}


def detector_name(options: ScoreOptions) -> str:
    """The detector, with the version of its model or the file of its thresholds."""
    if options.detector == "rules":
        return "rules" + (f", with {options.thresholds.name}" if options.thresholds else "")
    model = load_model(options.model)
    return f"cnn, model {model.info.name} {model.version}"
