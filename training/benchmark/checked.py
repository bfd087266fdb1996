"""Whether the checked index's interval holds what the labeller would find by labelling every breath."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from pvinet.annotated_set import SAMPLED
from pvinet.evaluation import check_index, draw_sample
from pvinet.evaluation.markdown import number, table
from pvinet.evaluation.matching import covered_s, merge, owning_cycles
from pvinet.io.annotations import intervals_to_table
from pvinet.shares import percent
from pvinet.tables import Scored
from rulebased.labels import EXCLUSIONS, INTERACTIONS
from training.benchmark.cases import CNN, Case, detector, simulated_cases
from training.benchmark.section import Section, Settings
from training.benchmark.targets import at_least, at_most, targets_table

_SEED, _PATIENTS, _DRAWS_EACH, _DURATION_S = 15, 10, 50, 3600
_RUN_BREATHS = 60
# Draws, and cycles in each.
_SINGLE, _STRETCHES, _FEW = (200, 1), (20, 10), (20, 1)
_LABELLERS = {
    "third": "Rejects a third of the flags",
    "runs": "Rejects a third, in runs of 60 breaths",
    "good": "Differs on 3% of breaths",
    "truth": "The simulator's truth, with its own cycles",
    "tenth": "Agrees, but flags all of one tenth of the time",
}


class Labels(NamedTuple):
    """A whole recording as a labeller sees it: rows of (start, end) by label, all of them exhaustive."""

    rows: dict[str, np.ndarray]
    shares: dict[str, float]


Labeller = Callable[[Case, Scored, np.random.Generator], Labels]


def run(settings: Settings) -> Section:
    patients, draws, duration_s = (1, 3, 400) if settings.quick else (_PATIENTS, _DRAWS_EACH, _DURATION_S)
    cases = simulated_cases("held_out", _SEED, patients, duration_s)
    scored = list(zip(cases, map(detector(CNN, settings.model), cases), strict=True))
    trials: dict[str, tuple[Labeller, list[tuple[int, int]]]] = {
        "third": (_rejecting(1), [_SINGLE, _STRETCHES, _FEW]),
        "runs": (_rejecting(_RUN_BREATHS), [_SINGLE, _STRETCHES]),
        "good": (_nearly_agreeing, [_SINGLE, _STRETCHES]),
        "truth": (_truth, [_SINGLE, _STRETCHES]),
        "tenth": (_flagging_a_tenth, [_SINGLE, _STRETCHES]),
    }
    found = {
        (name, design): _trial(scored, labeller, design, draws)
        for name, (labeller, designs) in trials.items()
        for design in designs
    }
    targets = [
        at_least(f"Coverage: {_LABELLERS[name].lower()}, {_words(design)}", found[name, design]["covered"], 0.93)
        for name in ("third", "runs")
        for design in (_SINGLE, _STRETCHES)
    ]
    good = found["good", _SINGLE]
    targets.append(at_most("Good model: width over that of the labels alone", good["width"] / good["alone"], 1, 2))
    rows = [
        (
            _LABELLERS[name],
            _words(design),
            *(percent(100 * each[key]) for key in ("covered", "worst_class")),
            *(number(each[key], 1) for key in ("width", "alone")),
        )
        for (name, design), each in found.items()
    ]
    headings = ("Labeller", "Sample", "Index covered", "Worst class covered", "Width", "Labels alone")
    text = (
        f"Simulated data, labelled by script. The network scored {patients} held-out infants of {duration_s / 60:.0f} "
        f"minutes each. For each row, {patients * draws} samples were drawn, and the "
        "[checked index](guide/checking.md) was compared with the labeller's own index over all breaths. Widths are "
        "means, in percentage points. The labels alone get the same kind of interval, without the detector."
    )
    limit = (
        "The last row is the limit of stretches: a sample that misses the only part in which the model is wrong cannot "
        "show it. pvinet draws single breaths for that reason."
    )
    metrics = {
        f"{name}/{design[0]}x{design[1]}/{key}": value
        for (name, design), each in found.items()
        for key, value in each.items()
    }
    return Section(
        "The checked index", "\n\n".join([text, targets_table(targets), table(headings, rows, 2), limit]), metrics
    )


def _trial(
    scored: list[tuple[Case, Scored]], labeller: Labeller, design: tuple[int, int], draws: int
) -> dict[str, float]:
    rng, records = np.random.default_rng(_SEED), []
    for case, result in scored:
        labels = labeller(case, result, rng)
        for _ in range(draws):
            sample = _draw(result, design, rng)
            near = merge(sample + np.array([-3, 3]))
            rows = {label: spans[covered_s(spans, near) > 0] for label, spans in labels.rows.items()}
            checked = check_index(result.breaths, intervals_to_table(rows | {SAMPLED: sample}), labels.rows)
            if checked is None:  # no inflation was drawn, so nothing is claimed
                continue
            shares, alone = {"index": checked, **checked["classes"]}, checked["labels_alone"]
            records.append(
                {name: own["low"] <= round(labels.shares[name], 2) <= own["high"] for name, own in shares.items()}
                | {"width": checked["high"] - checked["low"], "alone": alone["high"] - alone["low"]}
            )
    means = pd.DataFrame(records).mean()
    worst = means[list(INTERACTIONS)].min()
    return {"covered": means["index"], "worst_class": worst, "width": means["width"], "alone": means["alone"]}


def _draw(result: Scored, design: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    count, length = design
    if length == 1:
        return draw_sample(result, count, seed=int(rng.integers(2**32))).to_numpy()
    edges = np.append(result.breaths["start_s"].to_numpy()[::length], result.summary["duration_s"])
    chosen = rng.permutation(len(edges) - 1)[:count]
    return np.column_stack([edges[chosen], edges[chosen + 1]])


def _words(design: tuple[int, int]) -> str:
    return f"{design[0]} breaths" if design[1] == 1 else f"{design[0]} stretches of {design[1]}"


def _rejecting(run_breaths: int) -> Labeller:
    def label(case: Case, result: Scored, rng: np.random.Generator) -> Labels:
        flags = _flags(result)
        rejected = (rng.random(len(flags)) < 1 / 3)[np.arange(len(flags)) // run_breaths]
        return _on_models_cycles(result, flags & ~rejected[:, None])

    return label


def _nearly_agreeing(case: Case, result: Scored, rng: np.random.Generator) -> Labels:
    flags = _flags(result)
    differs, was_flagged = rng.random(len(flags)) < 0.03, flags.any(axis=1)
    flags[differs] = False
    flags[differs & ~was_flagged, INTERACTIONS.index("late_cycling")] = True
    return _on_models_cycles(result, flags)


def _flagging_a_tenth(case: Case, result: Scored, rng: np.random.Generator) -> Labels:
    flags = _flags(result)
    flags[: len(flags) // 10, INTERACTIONS.index("false_trigger")] = True
    return _on_models_cycles(result, flags)


def _truth(case: Case, result: Scored, rng: np.random.Generator) -> Labels:
    names = ("breath", "unassisted_breath", *EXCLUSIONS, *INTERACTIONS)
    rows = {name: case.truth.loc[case.truth["label"] == name, ["start_s", "end_s"]].to_numpy(float) for name in names}
    cycles = rows["breath"]
    has = {name: np.isin(np.arange(len(cycles)), owning_cycles(rows[name], cycles)) for name in names}
    readable = covered_s(cycles, merge(np.concatenate([rows[name] for name in EXCLUSIONS]))) == 0
    flags = np.column_stack([has[name] for name in INTERACTIONS])
    return Labels(rows, _shares(flags[readable], ~has["unassisted_breath"][readable]))


def _flags(result: Scored) -> np.ndarray:
    return result.breaths[list(INTERACTIONS)].to_numpy() > 0


def _on_models_cycles(result: Scored, flags: np.ndarray) -> Labels:
    readable = (result.breaths["artefact"] == 0).to_numpy()
    breaths, flags = result.breaths[readable], flags[readable]
    cycles = breaths[["start_s", "end_s"]].to_numpy()
    rows = {name: cycles[own] for name, own in zip(INTERACTIONS, flags.T, strict=True)}
    return Labels(rows, _shares(flags, (breaths["kind"] != "unassisted").to_numpy()))


def _shares(flags: np.ndarray, is_inflation: np.ndarray) -> dict[str, float]:
    classes = dict(zip(INTERACTIONS, 100 * flags.mean(axis=0), strict=True))
    return {"index": 100 * flags[is_inflation].any(axis=1).sum() / max(is_inflation.sum(), 1), **classes}
