"""Smart alarms beside conventional limit alarms, on the same simulated hours, and on real adults."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

import pvinet
from pvinet.evaluation.markdown import MISSING, number, percent, table, with_interval
from pvinet.evaluation.scores import interval, ratio, resample
from rulebased.labels import RATE_HZ
from training.benchmark import alarms_limits as limits
from training.benchmark import alarms_real
from training.benchmark.alarms_scoring import BORDERLINE, EXTRA, FALSE, Outcome, score_alarms
from training.benchmark.alarms_truth import APNOEA_MARGIN_S, DEADLINE_S, DUE, JUST_MET, MARGIN, true_stretches
from training.benchmark.cases import CNN, RULES
from training.benchmark.section import Section, Settings
from training.benchmark.targets import Target, at_least, at_most, targets_table
from training.simulator import Simulation, simulate
from training.simulator.patient import load_cohort

LIMITS, DELAYED_LIMITS = "Limits", f"Limits, {limits.DELAY_S} s delay"
URGENT = ("disconnection", "obstruction")

_SMART = (CNN, RULES)
_METRIC_NAMES = {CNN: "cnn", RULES: "rules", LIMITS: "limits", DELAYED_LIMITS: "delayed_limits"}
_SEED, _INFANTS, _QUICK_INFANTS, _QUICK_S = 1004, 60, 2, 900

_METHOD = f"""\
**Simulated data**: {{infants}} infants of the cohort `faults`, none used in training or in setting the alarms. \
Each is simulated twice with the same drive: {{hours:g}} hours in all with faults, and as many with nothing wrong. \
They sleep, wake, cry and breathe periodically, so that the median infant's minute volume varies by \
{{variation:.0%}} (standard deviation of its minutes). Every second one has the \
lung and ventilator equations that are held out of training. \
Faults vary in size, speed of onset and length; coughs, suction, handling and dropouts come between them. Brackets are \
95% intervals from a bootstrap over infants.

Faults of circuit and sensor are true because they were injected. Leak, apnoea, ventilation and asynchrony are true \
only where the noise-free physics meets their condition. Ventilation and asynchrony count only under a fault, and only \
if they lie beyond nine tenths of the infant's earlier minutes and differ as much from its hour without faults. \
Such an episode is *due* if it is \
{MARGIN * 100:.0f} percentage points (apnoea: {APNOEA_MARGIN_S} s) beyond its level; within that margin, on either \
side, an alarm is neither needed nor false. Nor is it for a leak that passes 50% with no fault injected, as that of a \
leaky tube does whenever breaths are small. Of conditions that begin together one is due, and alarms for the others \
are *extra*. A smart alarm is false unless the very condition that it names holds, so a wrong cause counts twice. The \
exception is a flow sensor that reads zero, for which `obstruction` is right: no signal tells them apart, and the \
alarm says so. An alarm for a trend or an apnoea that is already sounding when its condition falls due is in time.

The limit alarms are expired tidal volume under {limits.TIDAL_SHARE:.0%} for {limits.INFLATIONS} inflations, minute \
volume {limits.LIMIT_SHARE:.0%} high or low, and rate {limits.LIMIT_SHARE:.0%} high, as means over \
{limits.MEAN_OVER_S} s. They are given the true cycles, and are set from each infant's first \
{limits.SETTING_S // 60} minutes. They name no cause, so any of them counts for any fault. A real ventilator also has \
its own alarms for disconnection and obstruction, which this baseline leaves out."""


def run(settings: Settings) -> Section:
    infants, duration_s = (_QUICK_INFANTS, _QUICK_S) if settings.quick else (_INFANTS, 3600)
    held_out = {name: load_cohort("held_out").parameters[name] for name in ("lung", "ventilator")}
    scored, variation = [], []
    for i in range(infants):
        parameters = held_out if i % 2 else {}
        well = simulate((_SEED, i), duration_s, "faults", faults_per_hour=0, **parameters)
        faulty = simulate((_SEED, i), duration_s, "faults", **parameters)
        scored.append((score_simulation(faulty, settings.model, well), score_simulation(well, settings.model)))
        minutes = np.abs(well.physics.lung_flow).reshape(-1, 60 * RATE_HZ).sum(axis=1)
        variation.append(minutes.std() / minutes.mean())
    outcomes, quiet = (
        {name: [one[name] for one in half] for name in _METRIC_NAMES} for half in zip(*scored, strict=True)
    )
    figures = {name: _figures(outcomes[name], quiet[name], duration_s / 3600) for name in _METRIC_NAMES}
    text = [
        _METHOD.format(infants=infants, hours=infants * duration_s / 3600, variation=np.median(variation)),
        targets_table(target for name in _SMART for target in _targets(name, figures[name])),
        "### Smart and limit alarms",
        _comparison(figures),
        "### By condition",
        "*Noticed* is by any alarm, however late. Delays, median and longest, are to the alarm with the right cause.",
    ]
    for name in _SMART:
        text += [f"**{name}**", _smart_table(outcomes[name], quiet[name], infants * duration_s / 3600)]
    text += ["**Limit alarms**", _limits_table(outcomes)]
    metrics = {f"{_METRIC_NAMES[name]}/{key}": row[0] for name, rows in figures.items() for key, row in rows.items()}
    real = alarms_real.run(settings)
    markdown = "\n\n".join([*text, f"### {real.title}", real.markdown])
    return Section("Alarms", markdown, metrics | real.metrics, reference_plots=real.reference_plots)


def score_simulation(sim: Simulation, model: str | None = None, well: Simulation | None = None) -> dict[str, Outcome]:
    """Every kind of alarm on one newborn. pvinet gets the signals and nothing else."""
    breaths, recording = sim.breaths, pvinet.Recording.from_arrays(sim.pressure, sim.flow)
    stretches, measured = true_stretches(sim, breaths, well), limits.ventilator_breaths(sim, breaths)
    outcomes = {
        CNN: score_alarms(pvinet.score(recording, model=model).alarms, stretches),
        RULES: score_alarms(pvinet.score(recording, detector="rules").alarms, stretches),
    }
    for name, delay_s in ((LIMITS, 0), (DELAYED_LIMITS, limits.DELAY_S)):
        alarms = limits.limit_alarms(measured, len(sim.flow) / RATE_HZ, delay_s)
        outcomes[name] = score_alarms(alarms, stretches, names_causes=False)
    return outcomes


def _figures(outcomes: Sequence[Outcome], quiet: Sequence[Outcome], hours_each: float) -> dict[str, np.ndarray]:
    """Each figure with the bounds of its interval."""

    def fractions(outcome: Outcome, well: Outcome) -> dict[str, tuple[float, float]]:
        episodes, verdicts = outcome.episodes, outcome.alarms["verdict"]
        urgent, due = episodes["label"].isin(URGENT), episodes["status"] == DUE
        groups = {"urgent": due & urgent, "other": due & ~urgent, "other_with_just_met": ~urgent}
        return {
            **{f"{name}_in_time": (episodes["in_time"][rows].sum(), rows.sum()) for name, rows in groups.items()},
            "noticed": (episodes["any_delay_s"][due].count(), due.sum()),
            "well_per_hour": (len(well.alarms), hours_each),
            "well_needless_per_hour": ((~well.alarms["met"]).sum(), hours_each),
            "alarms_per_hour": (len(verdicts), hours_each),
            **{f"{kind}_per_hour": ((verdicts == kind).sum(), hours_each) for kind in (FALSE, EXTRA, BORDERLINE)},
        }

    rows = [fractions(*pair) for pair in zip(outcomes, quiet, strict=True)]
    sums = np.array([list(row.values()) for row in rows], float)
    draws = resample(sums)
    values = np.vstack([ratio(*sums.sum(axis=0).T), interval(ratio(draws[..., 0], draws[..., 1]))])
    return dict(zip(rows[0], values.T, strict=True))


def _targets(name: str, figures: dict[str, np.ndarray]) -> list[Target]:
    return [
        at_least(f"{name}: disconnections and obstructions in time", figures["urgent_in_time"][0], 1),
        at_least(f"{name}: other faults in time, with the right cause", figures["other_in_time"][0], 0.95),
        at_most(f"{name}: alarms an hour when nothing is wrong", figures["well_needless_per_hour"][0], 0.3, 2),
        at_most(f"{name}: false alarms an hour among faults", figures["false_per_hour"][0], 0.5, 2),
    ]


def _comparison(figures: dict[str, dict[str, np.ndarray]]) -> str:
    names = {
        "urgent_in_time": "Disconnections and obstructions in time",
        "other_in_time": "Other faults in time",
        "other_with_just_met_in_time": f"The same, with those that are {JUST_MET} as well",
        "noticed": "Faults noticed",
        "well_needless_per_hour": "Alarms an hour when nothing is wrong",
        "well_per_hour": "The same, with those for a true leak over 50% or a true apnoea",
        "alarms_per_hour": "Alarms an hour among faults",
        "false_per_hour": "of which false",
        "extra_per_hour": "of which extra",
        "borderline_per_hour": "of which within the margin",
    }

    def cell(key: str, found: dict[str, np.ndarray]) -> str:
        value, low, high = found[key]
        return with_interval(value, low, high, digits=2 if "hour" in key else 3)

    rows = [[title, *(cell(key, found) for found in figures.values())] for key, title in names.items()]
    return table(["Figure", *figures], rows)


def _due(outcomes: Sequence[Outcome]) -> dict[str, pd.DataFrame]:
    episodes = pd.concat([outcome.episodes for outcome in outcomes])
    return {label: episodes[(episodes["status"] == DUE) & (episodes["label"] == label)] for label in DEADLINE_S}


def _share(flags: pd.Series) -> str:
    return percent(flags.mean()) if len(flags) else MISSING


def _smart_table(outcomes: Sequence[Outcome], quiet: Sequence[Outcome], hours: float) -> str:
    needless = [label for _, alarms in quiet for label in alarms.loc[~alarms["met"], "label"]]
    false = [label for _, alarms in outcomes for label in alarms.loc[alarms["verdict"] == FALSE, "label"]]
    rows = [
        [
            f"`{label}`",
            DEADLINE_S[label],
            len(due),
            *map(_share, (due["any_delay_s"].notna(), due["delay_s"].notna(), due["in_time"])),
            *(number(delay_s, 1) for delay_s in (due["delay_s"].dropna().median(), due["delay_s"].max())),
            *(number(labels.count(label) / hours, 2) for labels in (false, needless)),
        ]
        for label, due in _due(outcomes).items()
    ]
    columns = ("Noticed", "Right cause", "And in time", "Delay, s", "Longest, s", "False an hour", "With nothing wrong")
    return table(["Condition", "Due within, s", "Episodes", *columns], rows)


def _limits_table(outcomes: dict[str, list[Outcome]]) -> str:
    def cells(due: pd.DataFrame) -> list[str]:
        return [_share(due["delay_s"].notna()), _share(due["in_time"]), number(due["delay_s"].dropna().median(), 1)]

    prompt, delayed = _due(outcomes[LIMITS]), _due(outcomes[DELAYED_LIMITS])
    rows = [[f"`{label}`", *cells(prompt[label]), *cells(delayed[label])] for label in DEADLINE_S]
    header = ["Condition", "Noticed", "In time", "Delay, s", f"With {limits.DELAY_S} s delay: noticed"]
    return table([*header, "In time", "Delay, s"], rows)
