"""Which recordings are learnt from and which are tested on. No patient is ever on both sides."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pvinet.annotated_set import Entry, read_manifest
from pvinet.errors import PvinetError
from pvinet.labelling.weak import LABELLED_BY as BY_RULES
from training.annotated import count_labels, of_patients, with_labels
from training.splits import set_aside, split_patients

_TEST_SHARE = 0.25


@dataclass(frozen=True)
class Round:
    """One model to make: pre-trained on `weak`, trained on `training`, and scored on `test`, which may be empty."""

    training: list[Entry]
    test: list[Entry]
    weak: list[Entry]


@dataclass(frozen=True)
class Plan:
    """`final` makes the model that is kept. Under cross-validation, `folds` make others to test in its place."""

    final: Round
    folds: list[Round]
    notes: list[str]

    @property
    def tested(self) -> list[Entry]:
        return [entry for each in (*self.folds, self.final) for entry in each.test]


def make_plan(manifest: Path, test: Path | None, pretrain: Path | None, folds: int | None, seed: int) -> Plan:
    """Read and check the sets, and divide their patients."""
    if test and folds:
        raise PvinetError("--test and --folds are two ways of testing. Give one of them.")
    listed = read_manifest(manifest)
    entries, notes = with_labels(listed), []
    if len(entries) < len(listed):
        notes.append(f"Recordings left out because they have no labels yet: {len(listed) - len(entries)}.")
    weak = with_labels(read_manifest(pretrain)) if pretrain else []
    if stronger := [entry for entry in entries if entry.labelled_by != BY_RULES]:
        weak += [entry for entry in entries if entry.labelled_by == BY_RULES]
        entries = stronger
    counts = count_labels(entries)

    def testing_on(tested: list[Entry]) -> Round:
        patients, files = {entry.patient for entry in tested}, {entry.recording.resolve() for entry in tested}
        # Two sets may call one patient by two names.
        patients |= {entry.patient for entry in (*entries, *weak) if entry.recording.resolve() in files}
        training, pretraining = ([entry for entry in own if entry.patient not in patients] for own in (entries, weak))
        return Round(training, tested, pretraining)

    if folds:
        if folds > len(counts):
            raise PvinetError(
                f"{folds} folds need as many labelled patients, and the set has {len(counts)}. Use fewer."
            )
        groups = split_patients(counts, [len(part) for part in np.array_split(range(len(counts)), folds)], seed)
        return Plan(testing_on([]), [testing_on(of_patients(entries, group)) for group in groups], notes)
    if not test:
        return Plan(testing_on(of_patients(entries, set_aside(counts, _TEST_SHARE, seed)[1])), [], notes)
    final = testing_on(with_labels(read_manifest(test)))
    if not final.training:
        raise PvinetError(
            f"Every patient of {manifest} is also in {test}. Test on other patients, or leave out --test."
        )
    if left_out := len(entries) - len(final.training):
        notes.append(f"Recordings left out of training because their patient is in the test set: {left_out}.")
    return Plan(final, [], notes)
