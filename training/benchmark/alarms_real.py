"""Alarms on real adults. Nobody labelled these, so they are counted, and the urgent ones are shown."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import pvinet
from pvinet.annotated_set import read_manifest
from pvinet.evaluation.markdown import number, table
from pvinet.report.alarms import plot_alarm, spans_to_show
from pvinet.report.excerpts import take_excerpts
from rulebased.labels import ALARMS, RATE_HZ
from training.benchmark import alarms_limits as limits
from training.benchmark.alarms_truth import DEADLINE_S
from training.benchmark.cases import CNN, RULES
from training.benchmark.section import REFERENCE_FOLDER, Section, Settings
from training.benchmark.targets import Target, at_least, at_most, targets_table

WARD, THEATRE, ZEROING = "pb840_breaths", "anaesthesia", "oesophageal"
# When pressure is lost in the theatre's recording, to the second.
LOSSES_S = (554, 614, 703, 1246)

_TITLE, _QUICK_S = "Real adults", 200

_METHOD = f"""\
**Clinical data**, all of which **was looked at during development**. `{WARD}` is {{patients}} adults on a PB-840, \
{{hours:.1f}} hours (UC Davis, github.com/hahnicity/ventmode). It has no alarm labels, so these are counts and not \
false alarms; settings change in these recordings. `{THEATRE}` is one anaesthetised adult whose circuit loses its \
pressure four times (Johannes Enevoldsen, github.com/JohannesNE/waveformtools). `{ZEROING}` is one subject of adult \
size, with sensors that zero themselves and an occlusion manoeuvre (github.com/yu-hao123/pandora)."""


def run(settings: Settings) -> Section:
    if settings.data is None:
        return Section(_TITLE, "Not measured: this needs `--data`.")
    counts: dict[str, Counter[str]] = {CNN: Counter(), RULES: Counter()}
    lost_s: dict[tuple[str, str], list[float]] = {(name, of): [] for name in counts for of in (WARD, THEATRE, ZEROING)}
    by_limits: Counter[int] = Counter()
    plots: dict[str, Figure] = {}
    hours = patients = 0.0
    for of in (WARD, THEATRE, ZEROING):
        for entry in read_manifest(settings.data / of)[: 1 if settings.quick else None]:
            recording = _read(entry.recording, settings.quick)
            results = {CNN: pvinet.score(recording, model=settings.model)}
            results[RULES] = pvinet.score(recording, detector="rules")
            for name, result in results.items():
                lost_s[name, of] += list(result.alarms["raised_s"][result.alarms["label"] == "disconnection"])
                counts[name].update(result.alarms["label"] if of == WARD else ())
            plots |= _urgent_plots(results[CNN], recording, entry.recording.stem)
            if of == WARD:
                hours, patients = hours + np.isfinite(recording.flow).sum() / RATE_HZ / 3600, patients + 1
                for delay_s in (0, limits.DELAY_S):
                    sounded = limits.limit_alarms(results[CNN].breaths, len(recording.flow) / RATE_HZ, delay_s)
                    by_limits[delay_s] += len(sounded)
    rates = {name: found.total() / hours for name, found in counts.items()}
    per_label = [[f"`{label}`", *(found[label] for found in counts.values())] for label in ALARMS]
    text = [
        _METHOD.format(patients=int(patients), hours=hours),
        targets_table(target for name in counts for target in _targets(name, rates[name], lost_s)),
        table([f"Alarms in `{WARD}`", *counts], per_label),
        f"On the CNN's breaths, limit alarms that are never reset sound {number(by_limits[0] / hours, 1)} times an "
        f"hour, and {number(by_limits[limits.DELAY_S] / hours, 1)} times with a delay of {limits.DELAY_S} s. "
        f"The CNN's alarms of high priority are plotted in `{REFERENCE_FOLDER}/` of the output folder.",
    ]
    metrics = {f"real/{name.lower()}/alarms_per_hour": rate for name, rate in rates.items()}
    return Section(_TITLE, "\n\n".join(text), metrics, reference_plots=plots)


def losses_found(raised_s: list[float] | pd.Series) -> int:
    """How many of the theatre's losses of pressure raised one alarm in time."""
    return sum(sum(0 < at - lost_s <= DEADLINE_S["disconnection"] for at in raised_s) == 1 for lost_s in LOSSES_S)


def _read(path: Path, quick: bool) -> pvinet.Recording:
    whole, kept = pvinet.read(path), slice(_QUICK_S * RATE_HZ if quick else None)
    return pvinet.Recording.from_arrays(whole.pressure[kept], whole.flow[kept])


def _targets(name: str, per_hour: float, lost_s: dict[tuple[str, str], list[float]]) -> list[Target]:
    found = losses_found(lost_s[name, THEATRE])
    return [
        at_most(f"{name}: alarms an hour in `{WARD}`", per_hour, 1, 2),
        at_least(f"{name}: losses of pressure raised in `{THEATRE}`", found, len(LOSSES_S), 0),
        at_most(f"{name}: other disconnections in `{THEATRE}`", len(lost_s[name, THEATRE]) - found, 0, 0),
        at_most(f"{name}: disconnections in `{ZEROING}`", len(lost_s[name, ZEROING]), 0, 0),
    ]


def _urgent_plots(result: pvinet.Result, recording: pvinet.Recording, stem: str) -> dict[str, Figure]:
    urgent = result.alarms[result.alarms["priority"] == "high"].to_dict("records")
    excerpts = take_excerpts(recording, [span for alarm in urgent for span in spans_to_show(result, alarm)])
    return {f"alarm-{stem}-{alarm['raised_s']:.0f}": plot_alarm(result, alarm, excerpts) for alarm in urgent}
