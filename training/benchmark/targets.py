"""What the project set out to reach, beside what was measured."""

from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from pvinet.evaluation import Evaluation
from pvinet.evaluation.markdown import number, table, with_interval

_VERDICTS = {True: "met", False: "**missed**", None: "not measured"}


class Target(NamedTuple):
    """`met` is None if it could not be measured."""

    what: str
    goal: str
    measured: str
    met: bool | None


def at_least(what: str, value: float, goal: float, digits: int = 3) -> Target:
    return Target(what, f"{goal:g} or more", _beside(value, goal, digits), _verdict(value, value >= goal))


def at_most(what: str, value: float, goal: float, digits: int = 3) -> Target:
    return Target(what, f"{goal:g} or less", _beside(value, goal, digits), _verdict(value, value <= goal))


def above(what: str, value: float, rival: str, theirs: float) -> Target:
    goal = f"above {rival} ({number(theirs)})"
    return Target(what, goal, _beside(value, theirs, 3), _verdict(value + theirs, value > theirs))


def targets_table(targets: Iterable[Target]) -> str:
    return table(("Figure", "Target", "Measured", "Verdict"), [(*t[:3], _VERDICTS[t.met]) for t in targets], 4)


def count_verdicts(markdown: str) -> list[int]:
    """How many targets in the tables of a text were met, missed and not measured."""
    last_cells = [line.split("|")[-2].strip() for line in markdown.splitlines() if line.endswith(" |")]
    return [last_cells.count(verdict) for verdict in _VERDICTS.values()]


def figure_of(evaluation: Evaluation, label: str, name: str = "f1") -> float:
    """One of `Evaluation.scores`, or NaN if the label does not occur."""
    return float(evaluation.scores[name].get(label, float("nan")))


def f1_cell(evaluation: Evaluation, label: str) -> str:
    f1, low, high = (figure_of(evaluation, label, name) for name in ("f1", "f1_low", "f1_high"))
    return with_interval(f1, low, high)


def _verdict(value: float, met: bool) -> bool | None:
    return None if pd.isna(value) else bool(met)


def _beside(value: float, goal: float, digits: int) -> str:
    """With one more digit where rounding would make a miss look like the target."""
    return number(value, digits + (value != goal and round(value, digits) == round(goal, digits)))
