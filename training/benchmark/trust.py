"""Whether the level of trust foretells a wrong index, notices wrong input, and leaves ordinary infants alone."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pvinet import style
from pvinet.annotated_set import read_manifest
from pvinet.evaluation.markdown import literal, number, percent, table
from pvinet.io import read
from pvinet.options import ScoreOptions
from pvinet.pipeline.trust.verdict import DOUBTFUL, GOOD, LEVELS
from rulebased.labels import RATE_HZ
from training.benchmark import long_recording, trust_cost, trust_signs
from training.benchmark.cases import CNN, RULES
from training.benchmark.section import Section, Settings
from training.benchmark.targets import Target, at_least, at_most, targets_table
from training.benchmark.trust_signs import CONDITIONS, ORDINARY, SIGNS, WRONG_POINTS
from training.simulator import simulate

# The signs and their limits were chosen on the infants of another seed.
_SEED = 1303
_METHODS = (CNN, RULES)
_MODES = ("SIPPV", "SIMV", "SIMV-PS", "PSV", "CMV", "VC", "PAV", "CPAP")
_WRONG_UNITS = {"L/s read as L/min": 1 / 60, "mL/s read as L/min": 1000 / 60, "L/min read as L/s": 60.0}
_REAL_SETS = ("oesophageal", "anaesthesia", "bench_efforts", "pb840_breaths", "pb840_hard")


class _Sizes(NamedTuple):
    ordinary: int
    held_out: int  # per condition
    duration_s: float
    inverted: int  # per mode
    wrong_unit: int  # per unit
    day_s: float


_FULL, _QUICK = _Sizes(150, 25, 300, 15, 40, 86_400), _Sizes(1, 1, 15, 1, 1, 0)

_METHOD = """\
[Trust](guide/trust.md) is judged without the truth. Here it is set against the simulator's truth, in {sizes.ordinary} \
ordinary infants and in {sizes.held_out} under each of {conditions} conditions that training left out, for \
{sizes.duration_s:g} s each. pvinet is told neither weight nor population. The error is the distance between its \
asynchrony index and the true one, in points. The signs and their limits were chosen on other infants under the same \
conditions, and with an eye on the real recordings below."""


def run(settings: Settings) -> Section:
    sizes, model = _QUICK if settings.quick else _FULL, settings.model
    rows = pd.concat(
        trust_signs.measure(
            name, _SEED, sizes.ordinary if name == ORDINARY else sizes.held_out, sizes.duration_s, model
        )
        for name in CONDITIONS
    )
    held_out = rows[rows["condition"] != ORDINARY]
    metrics: dict[str, float] = {}
    for method in _METHODS:
        errors = held_out[held_out["method"] == method].groupby("level")["error"].mean().reindex(LEVELS)
        ordinary = rows[(rows["condition"] == ORDINARY) & (rows["method"] == method)]
        metrics[f"{method}/ordinary_good"] = (ordinary["level"] == GOOD).mean()
        metrics[f"{method}/error_ratio"] = errors[DOUBTFUL] / errors[GOOD]
    inverted = {mode: _noticed(-1, sizes.inverted, model, mode=mode) for mode in _MODES}
    units = {name: _noticed(factor, sizes.wrong_unit, model) for name, factor in _WRONG_UNITS.items()}
    metrics["inverted_noticed"] = min(shares[0] for shares in inverted.values())
    metrics |= _costs(sizes.day_s, settings)
    parts = [
        _METHOD.format(sizes=sizes, conditions=len(CONDITIONS) - 1),
        "### Targets",
        targets_table(_targets(metrics)),
        "The added time is processor time on a day of Dräger CSV, with the loading of the other detector.",
        "![The error of the index at each level of trust, on held-out conditions](trust_errors.png)",
        *(f"### {method}, by condition\n\n{_by_condition(rows[rows['method'] == method])}" for method in _METHODS),
        "### Which signs foretell error",
        f"The area under the ROC curve for an index more than {WRONG_POINTS} points off, on the held-out conditions. "
        "0.5 is chance. Close calls and disagreement are used. So are weak efforts: they foretell little here, "
        "where the detectors know them from the simulator, but in a real patient they may be no efforts at all.",
        _sign_table(held_out),
        "### Wrong input",
        f"The share of results that are not `good`, with the CNN, in {sizes.inverted} simulated infants per mode and "
        f"{sizes.wrong_unit} per unit. The samples come as arrays, past the reader's own refusal of inverted flow.",
        table(
            ("Input", "Without weight", "With weight"),
            [
                *((f"Inverted flow, {mode}", *map(percent, shares)) for mode, shares in inverted.items()),
                *((name, *map(percent, shares)) for name, shares in units.items()),
            ],
        ),
        *(_real(settings.data, model) if settings.data and not settings.quick else []),
    ]
    metrics = {name: float(value) for name, value in metrics.items() if np.isfinite(value)}
    return Section("Trust", "\n\n".join(parts), metrics, {"trust_errors": _plot(held_out)})


def _noticed(factor: float, patients: int, model: str | None, **changes: str) -> tuple[float, float]:
    """The share that is not good when flow is multiplied by the factor: without the weight, and with it."""
    levels = []
    for index in range(patients):
        infant = simulate((_SEED, len(CONDITIONS), index), 30, "neonatal", **changes)
        results = (
            trust_signs.scored(infant.pressure, factor * infant.flow, CNN, model, weight_kg)
            for weight_kg in (None, infant.patient["weight_kg"])
        )
        levels.append([result.summary["trust"]["level"] for result in results])
    without, given = np.mean(np.array(levels) != GOOD, axis=0)
    return without, given


def _costs(day_s: float, settings: Settings) -> dict[str, float]:
    if not day_s:
        return {f"{method}/added_time": np.nan for method in _METHODS}
    path = settings.scratch / "day" / long_recording.FILE_NAME
    # The noise keeps the network unsure, so that it asks for a second opinion: the dearer case.
    signals = long_recording.simulated_signals(3600)
    signals[1] += np.random.default_rng(_SEED).normal(0, 0.1, 3600 * RATE_HZ)
    long_recording.append_rows(path, signals, 0, day_s)
    options = {CNN: ScoreOptions("cnn", settings.model), RULES: ScoreOptions("rules")}
    return {
        f"{method}/added_time": trust_cost.added_share(path, options[method], settings.scratch / method)
        for method in _METHODS
    }


def _targets(metrics: dict[str, float]) -> list[Target]:
    targets = []
    for method in _METHODS:
        targets += [
            at_least(
                f"{method}: ordinary infants that are `good` (%)", 100 * metrics[f"{method}/ordinary_good"], 90, 1
            ),
            at_least(f"{method}: mean error of `doubtful` over `good`", metrics[f"{method}/error_ratio"], 2, 1),
            at_most(f"{method}: time added to a day (%)", 100 * metrics[f"{method}/added_time"], 10, 1),
        ]
    return [*targets, at_least("Inverted flow noticed, worst mode (%)", 100 * metrics["inverted_noticed"], 100, 0)]


def _by_condition(rows: pd.DataFrame) -> str:
    def cells(some: pd.DataFrame) -> list[str]:
        errors = (some.loc[some["level"] == level, "error"] for level in LEVELS)
        return [cell for each in errors for cell in (str(len(each)), number(each.mean(), 1))]

    lines = [(name, *cells(rows[rows["condition"] == name])) for name in CONDITIONS]
    lines.append(("**All held out**", *cells(rows[rows["condition"] != ORDINARY])))
    return table(("Condition", *(cell for level in LEVELS for cell in (f"`{level}`", "Mean error"))), lines)


def _sign_table(rows: pd.DataFrame) -> str:
    own = [rows[rows["method"] == method] for method in _METHODS]
    lines = [(sign, *(number(trust_signs.foretelling(each, sign), 2) for each in own)) for sign in SIGNS]
    return table(("Sign", *_METHODS), lines)


def _real(data: Path, model: str | None) -> list[str]:
    lines = []
    for name in _REAL_SETS:
        for entry in read_manifest(data / name):
            recording = read(entry.recording)
            rows = trust_signs.judged(recording.pressure, recording.flow, model)
            cells = (f"{number(row['index'], 0)}: {_trust_cell(row['level'], row['signs'])}" for row in rows)
            lines.append((literal(f"{name}/{entry.recording.stem}"), *cells))
    text = (
        "The index in percent, and its trust. All are of adult size; `bench_efforts` is bench data and the rest is in "
        "vivo. Nobody labelled their interactions, so the true index is known only for `passive`, where it is 0."
    )
    return ["### Real recordings", text, table(("Recording", *_METHODS), lines, 3)]


def _trust_cell(level: str, signs: list[str]) -> str:
    return f"{level} ({', '.join(f'`{sign}`' for sign in signs)})" if signs else level


def _plot(rows: pd.DataFrame) -> Figure:
    title = "Error of the asynchrony index in simulated infants, on conditions held out of training"
    figure, axes = style.new_figure(1, 2, size_in=(10, 4.2), title=title, sharey=True)
    rng = np.random.default_rng(0)
    for axis, method in zip(axes, _METHODS, strict=True):
        names = []
        for place, (level, colour) in enumerate(zip(LEVELS, (style.BLUE, style.ORANGE, style.VERMILION), strict=True)):
            errors = rows.loc[(rows["method"] == method) & (rows["level"] == level), "error"].dropna()
            names.append(f"{level} ({len(errors)})")
            axis.plot(place + rng.uniform(-0.25, 0.25, len(errors)), errors, "o", color=colour, alpha=0.5, markersize=4)
            if len(errors):
                axis.hlines(errors.mean(), place - 0.3, place + 0.3, style.INK, zorder=3)
                axis.text(place + 0.32, errors.mean(), f"mean\n{errors.mean():.1f}", va="center", fontsize=9)
        axis.set(title=method, xlim=(-0.5, 2.7), xlabel="Trust (infants)")
        axis.set_xticks(range(len(LEVELS)), names)
    axes[0].set_ylabel("Distance from the true index (points)")
    return figure
