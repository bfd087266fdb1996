"""The outcome of fine-tuning in plain words. It holds totals only: no patient, file or annotator is named."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pvinet.annotated_set import KNOWN_LABELS, ONSET_LABELS, Entry
from pvinet.evaluation import Evaluation
from pvinet.evaluation.markdown import MISSING, number, table, with_interval
from pvinet.labelling.weak import LABELLED_BY as BY_RULES
from pvinet.pipeline.cnn import heads
from rulebased.labels import KEY_POINTS
from training.annotated import count_labels
from training.calibration import FEWEST_CYCLES
from training.finetune.evidence import CHECKED_CLASSES, Change, change
from training.finetune.plan import Plan
from training.finetune.tuning import Tuned

TUNED, RULES = "Tuned", "Rules"
# A loss of F1 beyond this is worth a warning.
TOLERATED_LOSS = 0.02
# Below these, an interval over patients or an F1 is mostly chance.
_FEWEST_TEST_PATIENTS, _FEWEST_TEST_CASES = 3, 10
_WITH_HEAD = {*ONSET_LABELS, "unassisted_breath", *KEY_POINTS, *heads.SPAN_HEADS, *heads.CYCLE_HEADS}


@dataclass(frozen=True)
class Report:
    """A tuned model against the one that it started from.

    Attributes:
        start: What to call the starting model.
        held_out: By `start`, `TUNED` and `RULES`.
        simulated: The starting and the tuned model on simulated patients.
    """

    start: str
    plan: Plan
    tuned: Tuned
    held_out: dict[str, Evaluation]
    simulated: list[Evaluation]

    @cached_property
    def taught(self) -> Counter[str]:
        """The rows of each class that the model learnt from, also of exhaustive classes that have none."""
        counts = Counter({label: 0 for entry in self.plan.final.training for label in entry.labels})
        for own in count_labels(self.plan.final.training).values():
            counts.update(own)
        return counts

    @cached_property
    def labelled(self) -> Change:
        # Twelve key points would outweigh all else, and their F1 only repeats that of the cycles.
        classes = self.taught.keys() - set(KEY_POINTS)
        return change(self.held_out[self.start], self.held_out[TUNED], classes)

    @cached_property
    def unlabelled(self) -> Change:
        return change(self.simulated[0], self.simulated[1], set(CHECKED_CLASSES) - self.taught.keys())

    def verdict(self) -> str:
        result, patients = self.labelled, _patients(self.plan.tested)
        other = f"the {self.start.lower()} model"
        if not patients:
            return (
                "Not tested: the data is too thin. One patient leaves none to test on, so the tuned model may be "
                "worse. Label at least 12 patients before you rely on it."
            )
        if not result.classes:
            return "Not compared: the held-out patients have no exhaustively labelled class that both models know."
        figures = (
            f"Mean F1 on {_some(patients, 'held-out patient')} went from {result.before:.3f} to {result.after:.3f}"
        )
        if np.isfinite(result.low):
            figures += f" (change {result.low:+.3f} to {result.high:+.3f}, 95% interval)"
        few = patients < _FEWEST_TEST_PATIENTS
        if result.gain < -TOLERATED_LOSS or (result.high < 0 and not few):
            return f"The tuned model is WORSE than {other}. {figures}. Keep {other}, and check the labels."
        if few:
            return (
                f"The data is too thin to tell which model is better. {figures}. Label more patients, or use --folds."
            )
        if result.low > 0:
            return f"The tuned model is better than {other}. {figures}."
        lean = ", and may be worse" if result.gain < 0 else ""
        return f"The tuned model is not clearly better than {other}{lean}. {figures}."

    def text(self) -> str:
        """Markdown that also reads well in a terminal."""
        parts = [self._method(), self._table(), "\n".join(f"- {note}" for note in self._notes()), self.verdict()]
        return "\n\n".join(filter(None, parts))

    def metrics(self) -> dict[str, float]:
        names = {self.start: "start", TUNED: "tuned", RULES: "rules"}
        metrics = {
            f"f1/{names[name]}/{label}": float(f1)
            for name, evaluation in self.held_out.items()
            for label, f1 in evaluation.scores["f1"].items()
        }
        return metrics | {"gain/labelled": self.labelled.gain, "gain/unlabelled": self.unlabelled.gain}

    def _method(self) -> str:
        plan, spared = self.plan, self.tuned.calibration_patients
        learnt = f"Learnt from {_some(_patients(plan.final.training) - spared, 'patient')}"
        sentences = [f"{learnt} in {self.tuned.steps} steps."]
        if plan.final.weak:
            sentences.append(f"Pre-trained on weak labels of {_some(_patients(plan.final.weak), 'patient')}.")
        if self.tuned.fits:
            on = _some(spared, "more patient") if spared else "the same, so probabilities may be too sure"
            sentences.append(f"Calibrated on {on}.")
        if plan.folds:
            sentences.append(f"Each patient was scored by a model that never saw them, in {len(plan.folds)} folds.")
        elif plan.tested:
            sentences.append(f"Tested on {_some(_patients(plan.tested), 'other patient')}.")
        return " ".join(sentences)

    def _table(self) -> str:
        scores = self.held_out[TUNED].scores
        rows = [
            [
                label,
                number(self.taught[label], 0),
                number(scores["true"][label], 0),
                *(_cell(evaluation, label) for evaluation in self.held_out.values()),
            ]
            for label in scores.index[(scores["true"] > 0) | (scores["false"] > 0)]
            if label not in KEY_POINTS
        ]
        if scores.index.isin(KEY_POINTS).any():
            errors = (f"{number(each.key_point_totals()[1], 0)} ms off" for each in self.held_out.values())
            rows.append(["key points", "", "", *errors])
        return table(("Class", "Learnt", "Tested", *(f"{name} F1" for name in self.held_out)), rows) if rows else ""

    def _notes(self) -> list[str]:
        before, after = (self.held_out[name].scores for name in (self.start, TUNED))
        classes = [label for label in self.taught if label not in KEY_POINTS]
        headless = [label for label in classes if label in KNOWN_LABELS and label not in _WITH_HEAD]
        classes = [label for label in classes if label not in headless]
        lists = {
            "Worse after tuning": _worse(self.held_out[self.start], self.held_out[TUNED], self.labelled.classes),
            "New, so left out of the mean": [x for x in classes if x in after.index and x not in before.index],
            f"Too thin to learn well, with under {FEWEST_CYCLES} examples": [
                label for label in classes if self.taught[label] < FEWEST_CYCLES
            ],
            f"Too thin to test, with under {_FEWEST_TEST_CASES} examples": [
                label for label in classes if 0 < after["true"].get(label, 0) < _FEWEST_TEST_CASES
            ],
            "Not learnt, because the network does not decide them": [x for x in headless if self.taught[x]],
        }
        notes = [*self.plan.notes, *(f"{title}: {', '.join(labels)}." for title, labels in lists.items() if labels)]
        if any(entry.labelled_by == BY_RULES for entry in self.plan.tested):
            notes.append("The test labels are the rules' own, so these figures show agreement with them, not accuracy.")
        if (kept := self.unlabelled).classes:
            note = (
                f"The {len(kept.classes)} classes that you did not label went from a mean F1 of {kept.before:.3f} to "
                f"{kept.after:.3f} on {_some(len(self.simulated[0].patient_names), 'simulated patient')}."
            )
            worse = _worse(self.simulated[0], self.simulated[1], kept.classes)
            notes.append(note + f" Worse there: {', '.join(worse)}." * bool(worse))
        if after["f1_low"].notna().any():
            notes.append("In brackets: 95% intervals over patients. With fewer than 10 patients they are too narrow.")
        return notes


def _worse(before: Evaluation, after: Evaluation, classes: list[str]) -> list[str]:
    return [
        f"{label} ({before.scores['f1'][label]:.2f} to {after.scores['f1'][label]:.2f})"
        for label in classes
        if after.scores["f1"][label] < before.scores["f1"][label] - TOLERATED_LOSS
    ]


def _cell(evaluation: Evaluation, label: str) -> str:
    if label not in evaluation.labels:
        return MISSING
    row = evaluation.scores.loc[label].to_dict()
    if np.isnan(row["false"]):
        return f"recall {number(row['recall'])}"
    return with_interval(row["f1"], row["f1_low"], row["f1_high"])


def _patients(entries: list[Entry]) -> int:
    return len({entry.patient for entry in entries})


def _some(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
