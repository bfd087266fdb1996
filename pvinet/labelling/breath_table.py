"""Tables with a row per breath and a 0/1 column per class, as people keep them in a spreadsheet."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from pvinet.annotated_set import (
    KIND_LABELS,
    KNOWN_LABELS,
    REVIEWED,
    SAMPLED,
    SYNONYMS,
    class_names,
    near_miss,
    plain_name,
)
from pvinet.errors import PvinetError
from pvinet.evaluation.matching import merge
from pvinet.evaluation.sampling import draw_sample
from pvinet.io import parse_numbers, read_table
from pvinet.io.annotations import intervals_to_table
from pvinet.io.table.cells import shown
from pvinet.io.writing.files import write_text
from pvinet.labelling.adding import Labelling
from pvinet.labelling.ventiliser import RowClock
from pvinet.options import ReadOptions
from pvinet.recording import Recording
from pvinet.tables import Scored, with_clock
from rulebased.labels import INTERACTIONS, KINDS

_SECONDS, _ROWS = ("start_s", "end_s"), ("breath_start", "breath_end")
_PER_BREATH = (*INTERACTIONS, *KIND_LABELS, "artefact")
_ANSWERS = {
    **dict.fromkeys(("1", "1.0", "1,0", "yes", "y", "true", "x"), 1.0),
    **dict.fromkeys(("0", "0.0", "0,0", "no", "n", "false"), 0.0),
    "": np.nan,
}


def from_breath_table(
    recording: Recording, path: Path, new_labels: Sequence[str] = (), reading: ReadOptions | None = None
) -> Labelling:
    """Labels from a table with `start_s` and `end_s`, or Ventiliser's `breath_start` and `breath_end` in rows.

    A row without any answer was not reviewed. A class with an empty cell in another row gives positives only.
    `new_labels` name the columns that are classes of your own. In a table from `write_sample`, the rows with 1 in the
    column `sampled` are the labelled ones, and their empty cells mean no.
    """
    table = read_table(path, expected=(*_SECONDS, *_ROWS, "kind", SAMPLED))
    cycles = _cycles(table, path, recording, reading)
    own = class_names(new_labels)
    columns, notes = _class_columns(table.drop(columns=SAMPLED, errors="ignore"), path, own)
    notes = [*table.attrs["notes"], *notes]
    answers = pd.DataFrame({label: _answers(table[name], path) for label, name in columns.items()}, table.index)
    if "kind" in table and table["kind"].isin(KINDS).all():
        kinds = {"triggered": table["kind"] == "triggered", "unassisted_breath": table["kind"] == "unassisted"}
        answers = answers.assign(**{label: is_kind * 1.0 for label, is_kind in kinds.items() if label not in answers})
    if SAMPLED in table:
        answers = _of_sample(table, answers, path)
    reviewed = answers.notna().any(axis=1).to_numpy()
    if not reviewed.any():
        remedy = " ".join(table.attrs["notes"]) or f"Name the columns {', '.join(_PER_BREATH)}, or use --class."
        raise PvinetError(f"{path} has no filled column for a class. {remedy}")
    cycles, answers = cycles[reviewed], answers[reviewed]
    partial = [str(label) for label in answers if answers[label].isna().any()]
    if unlisted := [label for label in partial if label not in KNOWN_LABELS]:
        raise PvinetError(f"{path}, line {answers[unlisted[0]].isna().idxmax()}: Give 0 or 1 for {unlisted[0]}.")
    if partial:
        notes.append(f"Empty cells mean unknown, so only the positives were taken of: {', '.join(partial)}.")
    found = {str(label): cycles[answers[label].to_numpy() == 1] for label in answers}
    labels = ("breath", *(label for label in found if label not in partial))
    scope = {SAMPLED: cycles} if SAMPLED in table else {REVIEWED: merge(cycles)}
    rows = intervals_to_table({"breath": cycles, **found, **scope})
    return Labelling(rows, labels, f"imported from {path.name}", notes=tuple(notes))


def write_sample(path: Path, result: Scored, breaths: int) -> int:
    """Write a random sample as a blank table of breaths, which shows nothing of the detector's. Gives its length."""
    drawn = draw_sample(result, breaths)
    form = {name: drawn[name].to_numpy() for name in _SECONDS}
    clock = result.summary["input"]["start_time"]
    table = pd.DataFrame(with_clock(form, clock and datetime.fromisoformat(clock)))
    blanks = dict.fromkeys((SAMPLED, *result.summary["interactions"], "unassisted_breath", "artefact"), "")
    write_text(path, table.assign(**blanks).to_csv(index=False, lineterminator="\n"))
    return len(table)


def _of_sample(table: pd.DataFrame, answers: pd.DataFrame, path: Path) -> pd.DataFrame:
    done = _answers(table[SAMPLED], path) == 1
    if (forgotten := (answers == 1).any(axis=1) & ~done).any() or not done.any():
        raise PvinetError(
            f"{path}, line {forgotten.idxmax()}: Write 1 in the column {SAMPLED} of each row that you have judged, "
            "also if you found nothing in it."
        )
    return answers.fillna(0).where(done, axis=0)


def _cycles(table: pd.DataFrame, path: Path, recording: Recording, reading: ReadOptions | None) -> np.ndarray:
    names = next((pair for pair in (_SECONDS, _ROWS) if all(name in table for name in pair)), None)
    if names is None:
        raise PvinetError(
            f"{path} does not say where its breaths are. Give columns start_s and end_s in seconds, "
            "or breath_start and breath_end as row numbers of the recording."
        )
    edges = np.column_stack([parse_numbers(table[name]) for name in names])
    _refuse(table, ~(edges[:, 1] > edges[:, 0]) | (edges[:, 0] < 0), path, "needs a start from 0 on, and a later end")
    cycles = RowClock(recording, reading, path).seconds(edges) if names == _ROWS else edges
    _refuse(table, cycles[:, 0] > recording.duration_s, path, f"must start before {recording.duration_s:g} s, the end")
    order = np.argsort(cycles[:, 0])
    overlaps = np.zeros(len(cycles), bool)
    overlaps[order[1:]] = cycles[order[1:], 0] < cycles[order[:-1]].mean(axis=1)
    _refuse(table, overlaps, path, "must not overlap another")
    # People include a little of the next breath, or its first sample.
    cycles[order[:-1], 1] = np.minimum(cycles[order[:-1], 1], cycles[order[1:], 0])
    return cycles


def _refuse(table: pd.DataFrame, wrong: np.ndarray, path: Path, need: str) -> None:
    if wrong.any():
        raise PvinetError(f"{path}, line {table.index[wrong.argmax()]}: The breath {need}. Correct its times.")


def _class_columns(table: pd.DataFrame, path: Path, own: Sequence[str]) -> tuple[dict[str, str], list[str]]:
    """The column of each class, and a note of columns that look like classes but were not taken."""
    columns: dict[str, str] = {}
    ignored = []
    for name in map(str, table):
        label = SYNONYMS.get(plain_name(name), plain_name(name))
        if label in (*_PER_BREATH, *own):
            if columns.setdefault(label, name) != name:
                raise PvinetError(f"{path}: {shown(columns[label])} and {shown(name)} both mean {label}. Keep one.")
        elif not label.startswith("p_") and (cells := table[name].str.casefold()).isin(_ANSWERS).all():
            if (meant := near_miss(label)) in _PER_BREATH:
                raise PvinetError(f"{path}: Unknown class {shown(name)} in the header. Did you mean '{meant}'?")
            if (cells.map(_ANSWERS) == 1).any():
                ignored.append(shown(name))
    if absent := [label for label in own if label not in columns]:
        raise PvinetError(f"{path} has no column {absent[0]}. Give --class the name of one of its columns.")
    return columns, [f"Left out {', '.join(ignored)}. To keep a class of your own, add --class NAME."] * bool(ignored)


def _answers(column: pd.Series, path: Path) -> pd.Series:
    cells = column.str.casefold()
    if len(wrong := column[~cells.isin(_ANSWERS)]):
        raise PvinetError(
            f"{path}, line {wrong.index[0]}: {shown(wrong.iloc[0])} in column {shown(str(column.name))} is not 0 or 1. "
            "Correct it, or leave the cell empty if it is unknown."
        )
    return cells.map(_ANSWERS).astype(float)
