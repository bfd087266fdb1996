"""What the project set out to reach, beside what was measured."""

from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from pvinet.evaluation import Evaluation
from pvinet.evaluation.markdown import number, table, with_interval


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
    verdicts = {True: "met", False: "**missed**", None: "not measured"}
    return table(("Figure", "Target", "Measured", "Verdict"), [(*t[:3], verdicts[t.met]) for t in targets], 4)


def figure_of(evaluation: Evaluation, label: str, name: str = "f1") -> float:
    """One of `Evaluation.scores`, or NaN if the label does not occur."""
    return float(evaluation.scores[name].get(label, float("nan")))


def f1_cell(evaluation: Evaluation, label: str) -> str:
    return with_interval(*(figure_of(evaluation, label, name) for name in ("f1", "f1_low", "f1_high")))


def _verdict(value: float, met: bool) -> bool | None:
    return None if pd.isna(value) else bool(met)


def _beside(value: float, goal: float, digits: int) -> str:
    """With one more digit where rounding would make a miss look like the target."""
    return number(value, digits + (value != goal and round(value, digits) == round(goal, digits)))
