"""One fine-tuning run: the models of a plan, their test, and the record in MLflow."""

import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from pvinet.evaluation import Comparison, Evaluation
from pvinet.evaluation.markdown import literal
from pvinet.evaluation.sets import provenance
from pvinet.io.writing.files import as_cell, replacing, write_text
from pvinet.pipeline.cnn.registry import MODEL_FILE
from pvinet.resources import BUNDLED_MODEL
from pvinet.style import save_figure
from training import tracking
from training.finetune.evidence import on_simulation, scored
from training.finetune.plan import Plan
from training.finetune.report import RULES, TUNED, Report
from training.finetune.tuning import Tuning

# Simulated patients on whom the unlabelled classes are checked: one per so many steps, within these bounds.
_STEPS_PER_CHECK, _FEWEST_CHECKS, _MOST_CHECKS = 2, 3, 80


@dataclass(frozen=True)
class Finetuned:
    """What a run wrote besides the model."""

    report: Report
    report_file: Path
    run_id: str
    model_uri: str


def finetune(plan: Plan, tuning: Tuning, out: Path, log_patient_data: bool) -> Finetuned:
    """Write the tuned model to `out` and its report beside it, and register the model."""
    final = plan.final
    parameters = {
        "finetuned_from": f"{tuning.start.info.name} {tuning.start.version}",
        "seed": tuning.seed,
        "folds": len(plan.folds),
        "training_patients": len({entry.patient for entry in final.training}),
        "test_patients": len({entry.patient for entry in plan.tested}),
        "classes": ";".join(dict.fromkeys(label for entry in final.training for label in entry.labels)),
    }
    run_id = tracking.start_run(tuning.name, parameters)
    with tracking.failing_with(run_id):
        report = tune_and_test(plan, replace(tuning, run_id=run_id))
        # Written first, so that a tracking server that has gone away costs no model.
        report_file = _save(report, out)
        uri = _record(report, tuning, run_id, log_patient_data)
    return Finetuned(report, report_file, run_id, uri)


def tune_and_test(plan: Plan, tuning: Tuning) -> Report:
    """Make every model of the plan in the scratch folder, and score each on the patients that it never saw."""
    start, reading = tuning.start, tuning.reading
    name = "Bundled" if start.path == BUNDLED_MODEL else "Starting"
    # These come first: a test recording that cannot be read should not wait behind the training.
    before, rules = (Evaluation(scored(plan.tested, model, reading)) for model in (start.path, None))
    pairs: list[tuple[str, Comparison]] = []
    for index, fold in enumerate(plan.folds):
        model = replace(tuning, run_id="").tune(fold.training, tuning.scratch / f"fold_{index}.onnx", fold.weak)
        pairs += scored(fold.test, model.path, reading)
    tuned = tuning.tune(plan.final.training, tuning.scratch / MODEL_FILE, plan.final.weak)
    pairs += scored(plan.final.test, tuned.path, reading)

    populations = sorted({entry.population for entry in plan.final.training} & set(start.info.populations))
    checks = min(max(tuned.steps // _STEPS_PER_CHECK, _FEWEST_CHECKS), _MOST_CHECKS)
    simulated = on_simulation([start.path, tuned.path], populations, checks)
    return Report(name, plan, tuned, {name: before, TUNED: Evaluation(pairs), RULES: rules}, simulated)


def _save(report: Report, out: Path) -> Path:
    about = provenance(report.plan.tested or report.plan.final.training)
    facts = [f"Data: {literal(about['data'])}.", f"Labelled by: {literal(about['labelled_by'])}."]
    if report.plan.final.test:
        facts.append(f"Held out: {', '.join(map(literal, report.held_out[TUNED].patient_names))}.")
    report_file = out.with_suffix(".report.md")
    with replacing(out) as scratch:
        shutil.copyfile(report.tuned.path, scratch)
        write_text(report_file, f"# Fine-tuning of {literal(out.name)}\n\n{' '.join(facts)}\n\n{report.text()}\n")
    return report_file


def _record(report: Report, tuning: Tuning, run_id: str, log_patient_data: bool) -> str:
    files = [tuning.scratch / "report.md"]
    write_text(files[0], report.text() + "\n")
    if report.tuned.fits:
        files.append(tuning.scratch / "calibration.png")
        save_figure(tracking.validation_figure(report.tuned.fits), files[-1])
    if log_patient_data:
        sides = {"training": report.plan.final.training, "test": report.plan.tested, "weak": report.plan.final.weak}
        rows = [(side, entry.patient, str(entry.recording)) for side, own in sides.items() for entry in own]
        tables = {
            "recordings.csv": pd.DataFrame(rows, columns=["use", "patient", "recording"]),
            "per_patient.csv": pd.concat(each.patients.assign(model=name) for name, each in report.held_out.items()),
        }
        for name, table in tables.items():
            files.append(tuning.scratch / name)
            write_text(files[-1], table.map(lambda x: as_cell(x) if isinstance(x, str) else x).to_csv(index=False))
    with tracking.reaching_mlflow() as client:
        client.set_tag(run_id, "data_fingerprint", report.tuned.fingerprint)
        client.log_param(run_id, "steps", report.tuned.steps)
    uri = tracking.register_model(run_id, tuning.name, report.tuned.path)
    tracking.finish_run(run_id, report.metrics(), files)
    return uri
