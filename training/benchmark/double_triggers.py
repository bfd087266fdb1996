"""How far ventMAP's flags of double triggers can be trusted, judged from the ventilator's own breath starts."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pvinet import style
from pvinet.evaluation import Comparison, Evaluation
from pvinet.evaluation.markdown import MISSING, number, table
from pvinet.evaluation.matching import owning_cycles
from pvinet.evaluation.scores import ratio
from pvinet.evaluation.truth import Truth
from rulebased.labels import RATE_HZ
from rulebased.thresholds import THRESHOLDS
from training.benchmark.cases import Case
from training.benchmark.section import REFERENCE_FOLDER

LABEL, FIGURE = "multiple_trigger", "double_triggers"
_OURS = THRESHOLDS["adult"]
# Twice the limit of stacking, to show what lies just beyond it.
_NEARLY_SHARE = 2 * _OURS.stacked_share
# A longer wait is leak or a pause, whatever was exhaled.
_LONGEST_EXHALATION_S = 0.6
_AROUND = np.arange(-2 * RATE_HZ, 2 * RATE_HZ)

_METHOD = f"""\
The flags come from a rule, so they were checked against the flow, with no detector involved. Two of the ventilator's \
breaths are *stacked* if the first takes in at least {_OURS.unassisted_share:.0%} of the patient's usual volume and \
exhales under {_OURS.stacked_share:.0%} of that, which is [pvinet's own limit](reference/labels.md), within \
{_LONGEST_EXHALATION_S} s. They are *nearly stacked* up to {_NEARLY_SHARE:.0%}. The groups were chosen after looking \
at the recordings, and the target is scored against the flags as they are. Exhalation is given as median (range). Each \
method's column counts the pairs in which it marks either breath."""


class Review(NamedTuple):
    markdown: str
    figure: Figure


def review(cases: Sequence[Case], found: Mapping[str, Evaluation]) -> Review:
    """`found` holds each method's evaluation on these cases. The figure shows their waveforms."""
    pairs = pd.concat([breath_pairs(case).assign(case=place) for place, case in enumerate(cases)], ignore_index=True)
    for name, evaluation in found.items():
        pairs[name] = np.concatenate(
            [_marked(case, comparison) for case, comparison in zip(cases, evaluation.comparisons, strict=True)]
        )
    stacked, flagged = pairs["stacked"], pairs["flagged"]
    groups = {
        "Flagged and stacked": pairs[flagged & stacked],
        "Flagged, not stacked": pairs[flagged & ~stacked],
        "Not flagged, stacked": pairs[~flagged & stacked],
        "Not flagged, nearly stacked": pairs[~flagged & ~stacked & pairs["close"]],
    }
    rows = [
        (title, number(len(own), 0), *_exhalation(own), *(int(own[name].sum()) for name in found))
        for title, own in groups.items()
    ]
    counts = table(("Pairs", "Count", "Exhaled", "Exhalation (s)", *found), rows)
    agreement = ratio(2 * (stacked & flagged).sum(), stacked.sum() + flagged.sum())
    ending = (
        f"Marking exactly the stacked pairs would score an F1 of {number(float(agreement), 2)} against the flagged "
        f"ones. The run draws the four groups in `{REFERENCE_FOLDER}/{FIGURE}.png` of its output folder."
    )
    return Review(f"{_METHOD}\n\n{counts}\n\n{ending}", _figure(cases, groups))


def breath_pairs(case: Case) -> pd.DataFrame:
    """A row per breath but the last: where the next starts, what was exhaled by then, and whether both are flagged."""
    truth = Truth(case.truth, case.labels)
    flagged = np.isin(np.arange(len(truth["breath"])), owning_cycles(truth[LABEL], truth["breath"]))
    starts = np.rint(truth["breath"][:, 0] * RATE_HZ).astype(int).clip(0, len(case.flow) - 1)
    volumes = [np.nancumsum(np.append(0, flow)) for flow in np.split(case.flow, starts)[1:-1]]
    inspired = np.array([volume.max() for volume in volumes])
    large = inspired >= _OURS.unassisted_share * np.median(inspired)
    exhaled = 1 - np.array([volume[-1] for volume in volumes]) / np.where(large, inspired, np.nan)
    exhalation_s = np.array([volume[::-1].argmax() for volume in volumes]) / RATE_HZ
    close = (exhaled < _NEARLY_SHARE) & (exhalation_s < _LONGEST_EXHALATION_S)
    return pd.DataFrame({"second": starts[1:], "exhaled": exhaled, "exhalation_s": exhalation_s}).assign(
        close=close, stacked=close & (exhaled < _OURS.stacked_share), flagged=flagged[:-1] & flagged[1:]
    )


def _marked(case: Case, comparison: Comparison) -> np.ndarray:
    cycles, outcomes = Truth(case.truth, case.labels)["breath"], comparison.outcomes[LABEL]
    marked = np.isin(np.arange(len(cycles)), owning_cycles(outcomes.span_s[outcomes.found], cycles))
    return marked[:-1] | marked[1:]


def _exhalation(pairs: pd.DataFrame) -> tuple[str, str]:
    if pairs.empty or not pairs["close"].all():
        return MISSING, MISSING
    shares, times_s = (pairs[name].quantile([0.5, 0, 1]) for name in ("exhaled", "exhalation_s"))
    return "{:.0%} ({:.0%}-{:.0%})".format(*shares), "{:.2f} ({:.2f}-{:.2f})".format(*times_s)


def _figure(cases: Sequence[Case], groups: Mapping[str, pd.DataFrame]) -> Figure:
    title = "ventMAP's flags of double triggers, on clinical recordings of adults"
    figure, axes = style.new_figure(2, len(groups), size_in=(15, 6), title=title, sharex=True, sharey="row")
    for upper, lower, (name, pairs) in zip(axes, axes[len(groups) :], groups.items(), strict=False):
        for place, second in pairs[["case", "second"]].to_numpy():
            case = cases[place]
            at = (second + _AROUND).clip(0, len(case.flow) - 1)
            upper.plot(_AROUND / RATE_HZ, case.pressure[at], color=style.PRESSURE, linewidth=0.7, alpha=0.45)
            lower.plot(_AROUND / RATE_HZ, case.flow[at], color=style.FLOW, linewidth=0.7, alpha=0.45)
        upper.set(title=f"{name}: {len(pairs)} pairs", ylabel="mbar")
        lower.set(xlabel="Time from the second breath's start (s)", ylabel="L/min")
    return figure
