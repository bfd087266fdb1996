"""An evaluation or an agreement in words and tables, for the terminal and for a Markdown file."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from pvinet.annotated_set import ONSET_LABELS
from pvinet.evaluation.comparison import EPISODE_LABELS
from pvinet.evaluation.markdown import number, table, with_interval
from pvinet.evaluation.scores import Evaluation
from pvinet.shares import percent
from rulebased.labels import INTERACTIONS, KEY_POINTS

# Under this, a class's F1 is mostly chance.
_FEW_CASES = 10
_COLUMNS: dict[str, Callable[[Any], str]] = {
    "True": lambda row: number(row.true, 0),
    "Missed": lambda row: number(row.missed, 0),
    "False": lambda row: number(row.false, 0),
    "Precision": lambda row: number(row.precision),
    "Recall": lambda row: number(row.recall),
    "F1": lambda row: with_interval(row.f1, row.f1_low, row.f1_high),
    "Found": lambda row: percent(100 * row.recall),
    "Error (ms)": lambda row: number(row.error_ms, 0),
    "Late by (ms)": lambda row: number(row.bias_ms, 0),
    "Wrong cause": lambda row: number(row.wrong_cause, 0),
    "Delay (s)": lambda row: number(row.bias_ms / 1000, 1),
    "False per hour": lambda row: number(row.false_per_hour, 2),
}
_COUNTS = ("True", "Missed", "False", "Precision", "Recall", "F1")
_TIMING = ("Error (ms)", "Late by (ms)")
_INTERVALS = "In brackets: 95% intervals from a bootstrap over patients."


def sentence(about: Mapping[str, str]) -> str:
    """
    >>> sentence({"data": "bench", "labelled_by": "a lung simulator"})
    'Data: bench. Labelled by: a lung simulator.'
    """
    return " ".join(f"{heading(name)}: {value.rstrip('.')}." for name, value in about.items())


def heading(name: str) -> str:
    return name.replace("_", " ").capitalize()


def evaluation_text(evaluation: Evaluation) -> str:
    """A table each for onsets, cycles, key points and episodes, as far as the set has labels for them."""
    scores = evaluation.scores
    timed = scores.index.isin([*ONSET_LABELS, *KEY_POINTS, *EPISODE_LABELS])
    episodes = scores.index.isin(EPISODE_LABELS) & ((scores["true"] > 0) | (scores["false"] > 0))
    tables = [
        _table("Onset", scores[scores.index.isin(ONSET_LABELS)], (*_COUNTS, *_TIMING)),
        _table("Per cycle", scores[~timed], _COUNTS),
        _table("Key point", scores[scores.index.isin(KEY_POINTS)], ("True", "Found", *_TIMING)),
        _table("Episode", scores[episodes], ("True", "Found", "Wrong cause", "Delay (s)", "False per hour")),
    ]
    return "\n\n".join([*filter(None, tables), "\n".join(f"- {note}" for note in _notes(evaluation))])


def agreement_text(scores: pd.DataFrame) -> str:
    rows = [
        [
            row.Index,
            *(number(count, 0) for count in (row.both, row.first_only, row.second_only)),
            number(row.f1),
            with_interval(row.kappa, row.kappa_low, row.kappa_high, 2),
            *(number(value, 0) for value in (row.error_ms, row.bias_ms)),
        ]
        for row in scores.itertuples()
        if row.both + row.first_only + row.second_only
    ]
    header = ("Class", "Both", "First only", "Second only", "F1", "Kappa", "Apart (ms)", "Second later by (ms)")
    notes = ["Kappa is per cycle; for inflations and efforts it is over time."]
    notes += [_INTERVALS] * bool(scores["kappa_low"].notna().any())
    return "\n".join([table(header, rows), "", *(f"- {note}" for note in notes)])


def _table(title: str, scores: pd.DataFrame, columns: Sequence[str]) -> str:
    rows = [[row.Index, *(_COLUMNS[name](row) for name in columns)] for row in scores.itertuples()]
    return table([title, *columns], rows) if rows else ""


def _notes(evaluation: Evaluation) -> list[str]:
    scores, comparisons = evaluation.scores, evaluation.comparisons
    hours = sum(comparison.scored_s for comparison in comparisons) / 3600
    cycles, excluded = sum(c.cycles for c in comparisons), sum(c.excluded_cycles for c in comparisons)
    length = f"{hours:.1f} h" if hours >= 2 else f"{60 * hours:.1f} min"
    notes = [f"Scored {length} and {cycles:,} cycles, of which the detector took {excluded:,} for artefact."]
    occurring = scores[scores.index.isin(INTERACTIONS) & (scores["true"] > 0) & scores["f1"].notna()]
    if len(occurring) > 1:
        notes.append(
            f"Mean F1 of the {len(occurring)} interactions that occur: {with_interval(*evaluation.mean_f1())}."
        )
        if len(rare := occurring.index[occurring["true"] < _FEW_CASES]):
            notes[-1] += f" Each counts alike, even with under {_FEW_CASES} cases: {', '.join(rare)}."
    if scores["f1"].notna().any():
        notes.append("F1 is 1 if every labelled case is found and nothing else, and 0 if none is found.")
    if len(partial := scores.index[scores["false"].isna() & (scores["true"] > 0)]):
        notes.append(f"Only positives were labelled, so there is only recall, for: {', '.join(partial)}.")
    if unknown := dict.fromkeys(label for comparison in comparisons for label in comparison.unknown):
        notes.append(f"Not scored, because this detector does not have them: {', '.join(unknown)}.")
    if len(evaluation.patient_names) < 2:
        notes.append("One patient gives no intervals.")
    elif scores["f1_low"].notna().any():
        notes.append(
            _INTERVALS + " With fewer than 10 patients they are too narrow." * (len(evaluation.patient_names) < 10)
        )
    return notes
