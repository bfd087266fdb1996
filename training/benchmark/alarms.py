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
_SEED, _INFANTS, _QUICK_INFANTS, _QUICK_S = 1004, 160, 2, 900

_METHOD = f"""\
**Simulated data**: {{infants}} infants of the cohort `faults`, {{hours:g}} hours in all, none used in training or in \
setting the alarms. Every second one has the lung and ventilator equations that are held out of training. Faults vary \
in size, speed of onset and length; coughs, suction, handling and dropouts come between them. Brackets are 95% \
intervals from a bootstrap over infants.

Faults of circuit and sensor are true because they were injected. Leak, apnoea, ventilation and asynchrony are true \
only where the noise-free physics meets their condition, injected or not. Such an episode is *due* if it is \
{MARGIN * 100:.0f} percentage points (apnoea: {APNOEA_MARGIN_S} s) beyond its level; within that margin, on either \
side, an alarm is neither needed nor false. Of conditions that begin together one is due, and alarms for the others \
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
    simulations = (simulate((_SEED, i), duration_s, "faults", **(held_out if i % 2 else {})) for i in range(infants))
    scored = [score_simulation(sim, settings.model) for sim in simulations]
    outcomes = {name: [one[name] for one in scored] for name in _METRIC_NAMES}
    figures = {name: _figures(found, duration_s / 3600) for name, found in outcomes.items()}
    text = [
        _METHOD.format(infants=infants, hours=infants * duration_s / 3600),
        targets_table(target for name in _SMART for target in _targets(name, figures[name])),
        "### Smart and limit alarms",
        _comparison(figures),
        "### By condition",
        "*Noticed* is by any alarm, however late. Delays, median and longest, are to the alarm with the right cause.",
    ]
    for name in _SMART:
        text += [f"**{name}**", _smart_table(outcomes[name], infants * duration_s / 3600)]
    text += ["**Limit alarms**", _limits_table(outcomes)]
    metrics = {f"{_METRIC_NAMES[name]}/{key}": row[0] for name, rows in figures.items() for key, row in rows.items()}
    real = alarms_real.run(settings)
    markdown = "\n\n".join([*text, f"### {real.title}", real.markdown])
    return Section("Alarms", markdown, metrics | real.metrics, reference_plots=real.reference_plots)


def score_simulation(sim: Simulation, model: str | None = None) -> dict[str, Outcome]:
    """Every kind of alarm on one newborn. pvinet gets the signals and nothing else."""
    breaths, recording = sim.breaths, pvinet.Recording.from_arrays(sim.pressure, sim.flow)
    stretches, measured = true_stretches(sim, breaths), limits.ventilator_breaths(sim, breaths)
    outcomes = {
        CNN: score_alarms(pvinet.score(recording, model=model).alarms, stretches),
        RULES: score_alarms(pvinet.score(recording, detector="rules").alarms, stretches),
    }
    for name, delay_s in ((LIMITS, 0), (DELAYED_LIMITS, limits.DELAY_S)):
        alarms = limits.limit_alarms(measured, len(sim.flow) / RATE_HZ, delay_s)
        outcomes[name] = score_alarms(alarms, stretches, names_causes=False)
    return outcomes


def _figures(outcomes: Sequence[Outcome], hours_each: float) -> dict[str, np.ndarray]:
    """Each figure with the bounds of its interval."""

    def fractions(outcome: Outcome) -> dict[str, tuple[float, float]]:
        episodes, verdicts = outcome.episodes, outcome.alarms["verdict"]
        urgent, due = episodes["label"].isin(URGENT), episodes["status"] == DUE
        groups = {"urgent": due & urgent, "other": due & ~urgent, "other_with_just_met": ~urgent}
        return {
            **{f"{name}_in_time": (episodes["in_time"][rows].sum(), rows.sum()) for name, rows in groups.items()},
            "noticed": (episodes["any_delay_s"][due].count(), due.sum()),
            "alarms_per_hour": (len(verdicts), hours_each),
            **{f"{kind}_per_hour": ((verdicts == kind).sum(), hours_each) for kind in (FALSE, EXTRA, BORDERLINE)},
        }

    rows = [fractions(outcome) for outcome in outcomes]
    sums = np.array([list(row.values()) for row in rows], float)
    draws = resample(sums)
    values = np.vstack([ratio(*sums.sum(axis=0).T), interval(ratio(draws[..., 0], draws[..., 1]))])
    return dict(zip(rows[0], values.T, strict=True))


def _targets(name: str, figures: dict[str, np.ndarray]) -> list[Target]:
    return [
        at_least(f"{name}: disconnections and obstructions in time", figures["urgent_in_time"][0], 1),
        at_least(f"{name}: other faults in time, with the right cause", figures["other_in_time"][0], 0.95),
        at_most(f"{name}: false alarms an hour", figures["false_per_hour"][0], 0.5, 2),
    ]


def _comparison(figures: dict[str, dict[str, np.ndarray]]) -> str:
    names = {
        "urgent_in_time": "Disconnections and obstructions in time",
        "other_in_time": "Other faults in time",
        "other_with_just_met_in_time": f"The same, with those that are {JUST_MET} as well",
        "noticed": "Faults noticed",
        "alarms_per_hour": "Alarms an hour",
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


def _smart_table(outcomes: Sequence[Outcome], hours: float) -> str:
    false = [label for _, alarms in outcomes for label in alarms.loc[alarms["verdict"] == FALSE, "label"]]
    rows = [
        [
            f"`{label}`",
            DEADLINE_S[label],
            len(due),
            *map(_share, (due["any_delay_s"].notna(), due["delay_s"].notna(), due["in_time"])),
            *(number(delay_s, 1) for delay_s in (due["delay_s"].dropna().median(), due["delay_s"].max())),
            number(false.count(label) / hours, 2),
        ]
        for label, due in _due(outcomes).items()
    ]
    columns = ("Noticed", "Right cause", "And in time", "Delay, s", "Longest, s", "False an hour")
    return table(["Condition", "Due within, s", "Episodes", *columns], rows)


def _limits_table(outcomes: dict[str, list[Outcome]]) -> str:
    def cells(due: pd.DataFrame) -> list[str]:
        return [_share(due["delay_s"].notna()), _share(due["in_time"]), number(due["delay_s"].dropna().median(), 1)]

    prompt, delayed = _due(outcomes[LIMITS]), _due(outcomes[DELAYED_LIMITS])
    rows = [[f"`{label}`", *cells(prompt[label]), *cells(delayed[label])] for label in DEADLINE_S]
    header = ["Condition", "Noticed", "In time", "Delay, s", f"With {limits.DELAY_S} s delay: noticed"]
    return table([*header, "In time", "Delay, s"], rows)
