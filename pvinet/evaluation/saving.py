"""The files of `pvinet evaluate --out`. Each says what the data is and who labelled it."""

import json
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from pvinet.annotated_set import Entry
from pvinet.evaluation import figures, text
from pvinet.evaluation.markdown import literal
from pvinet.evaluation.scores import Evaluation
from pvinet.io.writing.files import as_cell, replacing
from pvinet.options import ReadOptions
from pvinet.resources import VERSION

FORMAT_VERSION = 1


def save_evaluation(
    folder: Path, evaluation: Evaluation, entries: Sequence[Entry], about: Mapping[str, str], reading: ReadOptions
) -> list[str]:
    """Write the tables and figures, and return their names."""
    errors, caption = figures.list_errors(evaluation.comparisons), text.sentence(about)
    listed = errors.drop(columns="entry")
    listed.insert(0, "recording", [entries[number].recording.name for number in errors["entry"]])
    pictures = "![Worst errors](worst_errors.png)\n\n![Calibration](calibration.png)"
    mean_f1 = pd.Series(evaluation.mean_f1(), ["f1", "f1_low", "f1_high"])
    return _save(
        folder,
        {
            "evaluation.md": _page("Evaluation", about, f"{text.evaluation_text(evaluation)}\n\n{pictures}"),
            "evaluation.json": _json(about, classes=evaluation.scores.T, mean_of_interactions=mean_f1),
            "per_class.csv": _csv(evaluation.scores.reset_index(), about),
            "per_patient.csv": _csv(evaluation.patients, about),
            "errors.csv": _csv(listed, about),
            "calibration.csv": _csv(evaluation.calibration, about),
            "calibration.png": figures.calibration_figure(evaluation, caption),
            "worst_errors.png": figures.gallery(figures.worst_errors(errors), entries, reading, caption),
        },
    )


def save_agreement(folder: Path, scores: pd.DataFrame, about: Mapping[str, str]) -> list[str]:
    """The same for the agreement of two sets."""
    return _save(
        folder,
        {
            "agreement.md": _page("Agreement", about, text.agreement_text(scores)),
            "agreement.json": _json(about, classes=scores.T),
            "agreement.csv": _csv(scores.reset_index(), about),
        },
    )


def _page(title: str, about: Mapping[str, str], body: str) -> str:
    facts = "\n".join(f"- {text.heading(name)}: {literal(value)}" for name, value in about.items())
    return f"# {title}\n\n{facts}\n\n{body}\n"


def _json(about: Mapping[str, str], **tables: Any) -> str:
    content = {name: json.loads(table.to_json(double_precision=4)) for name, table in tables.items()}
    versions = {"format_version": FORMAT_VERSION, "pvinet_version": VERSION}
    return json.dumps({**versions, **about, **content}, indent=2) + "\n"


def _csv(table: pd.DataFrame, about: Mapping[str, str]) -> str:
    guarded = {name: table[name].map(as_cell) for name in ("patient", "recording") if name in table}
    stated = {name: as_cell(value) for name, value in about.items()}
    return table.round(4).assign(**guarded, **stated).to_csv(index=False, lineterminator="\n")


def _save(folder: Path, files: Mapping[str, str | Figure]) -> list[str]:
    """All or none, so that a folder never mixes two runs."""
    with ExitStack() as stack:
        for name, content in files.items():
            scratch = stack.enter_context(replacing(folder / name))
            if isinstance(content, str):
                scratch.write_text(content, encoding="utf-8", newline="")
            else:
                content.savefig(scratch)
    return list(files)
