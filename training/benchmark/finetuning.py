"""What fine-tuning gains, what it costs, and how many labels it takes."""

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from pvinet import style
from pvinet.annotated_set import Entry, read_manifest, write_annotations
from pvinet.evaluation import Evaluation
from pvinet.evaluation.markdown import MISSING, number, percent, table
from pvinet.io import open_recording
from pvinet.labelling import weak_labels
from pvinet.options import ScoreOptions
from pvinet.pipeline.cnn.model import load_model
from training.annotated import count_labels
from training.benchmark.cases import CNN, RULES, Case, detector, evaluate_cases, real_case, simulated_cases
from training.benchmark.section import Section, Settings
from training.benchmark.targets import at_least, at_most, f1_cell, figure_of, targets_table
from training.finetune.evidence import CHECKED_CLASSES, Change, change
from training.finetune.tuning import Tuning
from training.simulator import load_cohort
from training.simulator.writing import write_set

COHORT = "unseen_unit"
LABELLED = ("effort", "late_trigger", "failed_trigger", "late_cycling", "expiratory_work")
UNLABELLED = tuple(label for label in CHECKED_CLASSES if label not in (*LABELLED, "breath"))
_TRAINING_SEED, _TEST_SEED = 1500, 1501
_REAL_SET, _REAL_TRAINING_PATIENTS = "pb840_breaths", 8


class _Size(NamedTuple):
    curve: tuple[int, ...]  # labelled patients
    patient_s: float
    test_patients: int
    steps: int | None
    real_steps: int


_FULL, _QUICK = _Size((4, 15, 60), 60, 120, None, 120), _Size((2,), 10, 2, 1, 1)

_METHOD = f"""\
**Simulated data.** The cohort `{COHORT}` has a ventilator unlike any in training: its pressure comes late, \
through a long line, and its expiratory flow reads low. Each labelled patient gives {{seconds:g}} s, with labels \
for cycles and for {", ".join(f"`{label}`" for label in LABELLED)} only. Models are tuned with the defaults of \
`pvinet finetune` and tested on {{patients}} other patients. Error is 1 minus the mean F1 of those \
five classes. The labels are exact, so people's labels will teach less. Each model is one run with one seed."""

_REAL_METHOD = """\
**Clinical data**: adults on a PB-840 (UC Davis, github.com/hahnicity/ventmode), with breath starts labelled by the \
ventilator. The first {training} patients are tuned on, for {steps} steps, and the other {test} tested on. All were \
looked at during development. Pre-training is on the rules' labels for the same {training} patients."""


class _Point(NamedTuple):
    patients: int
    breaths: int
    cpu_s: float
    model: Path
    evaluation: Evaluation


def run(settings: Settings) -> Section:
    """Tune on simulated labels of growing size, and on real breath starts if there are any."""
    size = _QUICK if settings.quick else _FULL
    tuning = Tuning(load_model(settings.model), settings.scratch, steps=size.steps)
    start = tuning.start.path
    entries = partly_labelled(settings.scratch / "unit", size.curve[-1], size.patient_s, _TRAINING_SEED)
    unit, usual = (simulated_cases(name, _TEST_SEED, size.test_patients, size.patient_s) for name in (COHORT, "rare"))
    before, rules = _scored(unit, start), _scored(unit, None)
    curve = [_point(tuning, entries[:patients], unit) for patients in size.curve]
    plain, full = curve[len(curve) // 2], curve[-1]
    weak = _rule_labelled(entries[-2 * plain.patients :], settings.scratch)
    pretrained = _point(tuning, entries[: plain.patients], unit, weak)

    gain = change(before, full.evaluation, LABELLED)
    kept = {
        f"`{COHORT}`": change(before, full.evaluation, UNLABELLED),
        "`rare`, a cohort of the original training": change(
            _scored(usual, start), _scored(usual, full.model), UNLABELLED
        ),
    }
    added = change(plain.evaluation, pretrained.evaluation, LABELLED)
    targets = [
        at_least("Labelled classes: error cut by, in %", 100 * error_cut(gain), 30, 1),
        *(at_most(f"Unlabelled classes: mean F1 lost on {name}", -own.gain, 0.02) for name, own in kept.items()),
        at_most("Tuning on all labels: CPU minutes", full.cpu_s / 60, 10, 1),
    ]
    parts = [
        _METHOD.format(seconds=size.patient_s, patients=size.test_patients),
        targets_table(targets),
        _class_table({"Before": before, "Tuned": full.evaluation, RULES: rules}),
        "### Learning curve",
        _curve_table(before, curve, size.patient_s),
        "![F1 against the number of labelled breaths](finetuning_curve.png)",
        "### Pre-training on rule labels",
        f"With {plain.breaths:,} labelled breaths, pre-training on the rules' labels for {len(weak)} patients "
        f"takes the mean F1 of the labelled classes {_in_words(added)}.",
    ]
    metrics = {"error_cut": error_cut(gain), "pretraining_gain": added.gain, "cpu_s": full.cpu_s}
    metrics |= dict(zip(("unlabelled_gain/unit", "unlabelled_gain/rare"), (c.gain for c in kept.values()), strict=True))
    if settings.data:
        text, real_metrics = _real(
            read_manifest(settings.data / _REAL_SET), replace(tuning, steps=size.real_steps), size
        )
        parts, metrics = [*parts, "### Real recordings", text], metrics | real_metrics
    return Section("Fine-tuning", "\n\n".join(parts), metrics, {"finetuning_curve": _figure(before, rules, curve)})


def partly_labelled(folder: Path, patients: int, duration_s: float, seed: int) -> list[Entry]:
    """Simulate the unseen unit, and keep only the labels of `LABELLED` and of cycles and exclusions."""
    entries = read_manifest(write_set(folder, load_cohort(COHORT), patients, duration_s, seed))
    for entry in entries:
        truth = entry.read_annotations()
        write_annotations(entry.annotations, truth[truth["label"].isin(["breath", "artefact", "gap", *LABELLED])])
    return [replace(entry, labels=("breath", *LABELLED)) for entry in entries]


def error_cut(result: Change) -> float:
    return result.gain / (1 - result.before) if result.before < 1 else np.nan


def _scored(cases: Sequence[Case], model: Path | None) -> Evaluation:
    return evaluate_cases(cases, map(detector(CNN, str(model)) if model else detector(RULES), cases))


def _point(tuning: Tuning, entries: Sequence[Entry], cases: Sequence[Case], weak: Sequence[Entry] = ()) -> _Point:
    started = time.process_time()
    model = tuning.tune(entries, tuning.scratch / f"{entries[-1].patient}_{len(weak)}.onnx", weak).path
    cpu_s = time.process_time() - started
    breaths = sum(counts["breath"] for counts in count_labels(entries).values())
    return _Point(len(entries), breaths, cpu_s, model, _scored(cases, model))


def _rule_labelled(entries: Sequence[Entry], folder: Path) -> list[Entry]:
    weak = []
    for entry in entries:
        labelling = weak_labels(open_recording(entry.recording), ScoreOptions(population=entry.population))
        weak.append(replace(entry, annotations=folder / f"{entry.patient}.rules.csv", labels=labelling.labels))
        write_annotations(weak[-1].annotations, labelling.table)
    return weak


def _real(entries: list[Entry], tuning: Tuning, size: _Size) -> tuple[str, dict[str, float]]:
    training, cases = entries[:_REAL_TRAINING_PATIENTS], entries[_REAL_TRAINING_PATIENTS:]
    if size is _QUICK:
        training, cases = training[:1], cases[:1]
    test = [real_case(entry) for entry in cases]
    found = {
        "Before": _scored(test, tuning.start.path),
        "Tuned": _point(tuning, training, test).evaluation,
        "Pre-trained and tuned": _point(tuning, training, test, _rule_labelled(training, tuning.scratch)).evaluation,
        RULES: _scored(test, None),
    }
    rows = [
        (
            name,
            *(number(figure_of(evaluation, "breath", count), 0) for count in ("true", "missed", "false")),
            f1_cell(evaluation, "breath"),
            number(figure_of(evaluation, "breath", "error_ms"), 0),
        )
        for name, evaluation in found.items()
    ]
    before, tuned, pretrained, _ = found.values()
    gain, added = change(before, tuned, ["breath"]), change(tuned, pretrained, ["breath"])
    parts = [
        _REAL_METHOD.format(training=len(training), test=len(test), steps=tuning.steps),
        table(("Model", "Breaths", "Missed", "False", "F1", "Error (ms)"), rows),
        f"Tuning takes F1 {_in_words(gain)}; pre-training then takes it {_in_words(added)}. "
        "Intervals from so few patients are too narrow.",
    ]
    return "\n\n".join(parts), {"real/f1": gain.after, "real/gain": gain.gain, "real/pretraining_gain": added.gain}


def _in_words(result: Change) -> str:
    bounds = f" (change {result.low:+.3f} to {result.high:+.3f}, 95% interval)" if np.isfinite(result.low) else ""
    return f"from {number(result.before)} to {number(result.after)}{bounds}"


def _class_table(found: dict[str, Evaluation]) -> str:
    rows = [
        (
            f"`{label}`",
            "no" if label in UNLABELLED else "yes",
            number(figure_of(found["Before"], label, "true"), 0),
            *(f1_cell(evaluation, label) for evaluation in found.values()),
        )
        for label in ("breath", *LABELLED, *UNLABELLED)
    ]
    return table(("Class", "Labelled", "True", *(f"{name} F1" for name in found)), rows, 2)


def _curve_table(before: Evaluation, curve: list[_Point], patient_s: float) -> str:
    rows: list[Sequence[object]] = [(0, 0, 0, number(before.mean_f1(LABELLED)[0]), MISSING, MISSING)]
    for point in curve:
        gain = change(before, point.evaluation, LABELLED)
        sizes = (f"{point.breaths:,}", point.patients, f"{point.patients * patient_s / 60:g}")
        rows.append((*sizes, number(gain.after), percent(error_cut(gain), 0), number(point.cpu_s, 0)))
    return table(("Labelled breaths", "Patients", "Minutes", "Mean F1", "Error cut", "CPU (s)"), rows, 0)


def _figure(before: Evaluation, rules: Evaluation, curve: list[_Point]) -> Figure:
    figure, (axis,) = style.new_figure(size_in=(8, 4.2), title="Fine-tuning on a simulated unit")
    breaths, evaluations = [0, *(point.breaths for point in curve)], [before, *(point.evaluation for point in curve)]
    for label in LABELLED:
        axis.plot(breaths, [figure_of(each, label) for each in evaluations], ".-", linewidth=1, label=label)
    axis.plot(breaths, [each.mean_f1(LABELLED)[0] for each in evaluations], "o-", color=style.BLACK, label="mean")
    axis.axhline(rules.mean_f1(LABELLED)[0], color=style.GREY, linestyle=":", label="mean of the rules")
    axis.set_xscale("symlog", linthresh=200, linscale=0.4)
    axis.set_xticks(breaths, [f"{count:,}" for count in breaths])
    axis.set(xlabel="Labelled breaths", ylabel="F1 on other patients", xlim=(-20, 1.2 * breaths[-1]), ylim=(0, 1))
    figure.legend(loc="outside right center", frameon=False, fontsize=9)
    return figure
