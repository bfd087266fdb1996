"""Alarms on real adults. Nobody labelled these, so they are counted, and the urgent ones are shown."""

from collections import Counter
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import pvinet
from pvinet import style
from pvinet.annotated_set import read_manifest
from pvinet.evaluation.markdown import literal, number, table
from rulebased.labels import ALARMS, RATE_HZ
from training.benchmark import alarms_limits as limits
from training.benchmark.cases import CNN, RULES
from training.benchmark.section import REFERENCE_FOLDER, Section, Settings

SET, _TITLE = "pb840_breaths", "Real adults"
_QUICK_S, _CONTEXT_S, _LONGEST_SHOWN_S = 200, 20, 60

_METHOD = """\
**Clinical data**: `{set}`, {patients} adults on a PB-840, {hours:.1f} hours (UC Davis, \
github.com/hahnicity/ventmode). It has no alarm labels, so these are counts and not false alarms. It **was looked at \
during development**. The limit alarms use the CNN's breaths and are never reset, although settings change in these \
recordings."""

# A model's reading of the plots, by patient and the span of time that it is about. It changes no figure.
_READINGS = {
    ("patient02", 165, 180): "After 20 s of coughing, pressure leaves a PEEP of 14 mbar for zero, and dips to "
    "-23 mbar while next to no gas moves. The patient pulls against a circuit that delivers nothing, perhaps during "
    "suction or a change of tubing. Pressure really is lost; the circuit may be closed off and not open.",
}


def run(settings: Settings) -> Section:
    if settings.data is None:
        return Section(_TITLE, "Not measured: this needs `--data`.")
    entries = read_manifest(settings.data / SET)[: 2 if settings.quick else None]
    counts: dict[str, Counter[str]] = {CNN: Counter(), RULES: Counter()}
    by_limits: Counter[int] = Counter()
    plots: dict[str, Figure] = {}
    hours, rows = 0.0, []
    for entry in entries:
        whole, kept = pvinet.read(entry.recording), slice(_QUICK_S * RATE_HZ if settings.quick else None)
        recording = pvinet.Recording.from_arrays(whole.pressure[kept], whole.flow[kept])
        hours += np.isfinite(recording.flow).sum() / RATE_HZ / 3600
        results = {CNN: pvinet.score(recording, model=settings.model), RULES: pvinet.score(recording, detector="rules")}
        for delay_s in (0, limits.DELAY_S):
            by_limits[delay_s] += len(limits.limit_alarms(results[CNN].breaths, len(recording.flow) / RATE_HZ, delay_s))
        for name, result in results.items():
            counts[name].update(result.alarms["label"])
            for alarm in result.alarms[result.alarms["priority"] == "high"].itertuples():
                stem = f"alarm-{len(plots) + 1}-{name.lower()}"
                plots[stem] = _plot(recording, alarm, f"{entry.patient}, {name}: {alarm.label}")
                rows.append(
                    f"- `{stem}.png`: {literal(entry.patient)} at {alarm.start_s:.0f} s, {name}, `{alarm.label}`. "
                    f'"{alarm.reason}" {_reading(entry.patient, alarm.raised_s)}'
                )
    rates = {name: found.total() / hours for name, found in counts.items()}
    per_label = [[f"`{label}`", *(found[label] for found in counts.values())] for label in ALARMS]
    text = [
        _METHOD.format(set=SET, patients=len(entries), hours=hours),
        table(["Alarms", *counts], [*per_label, ["All, an hour", *(number(rate, 2) for rate in rates.values())]]),
        f"The limit alarms sound {by_limits[0] / hours:.1f} times an hour, and "
        f"{by_limits[limits.DELAY_S] / hours:.1f} times with a delay of {limits.DELAY_S} s.",
        f"Alarms of high priority, plotted in `{REFERENCE_FOLDER}/` of the output folder:" if rows else "",
        "\n".join(rows) or "No alarm had high priority.",
    ]
    metrics = {f"real/{name.lower()}/alarms_per_hour": rate for name, rate in rates.items()}
    return Section(_TITLE, "\n\n".join(filter(None, text)), metrics, reference_plots=plots)


def _reading(patient: str, raised_s: float) -> str:
    for (name, start_s, end_s), words in _READINGS.items():
        if name == patient and start_s <= raised_s <= end_s:
            return f"A model's reading of the plot: {words}"
    return "This plot has not been read yet."


def _plot(recording: pvinet.Recording, alarm: Any, title: str) -> Figure:
    end_s = min(alarm.end_s, alarm.raised_s + _LONGEST_SHOWN_S) + _CONTEXT_S
    first, last = max(round((alarm.start_s - _CONTEXT_S) * RATE_HZ), 0), round(end_s * RATE_HZ)
    figure, axes = style.new_figure(2, title=title, sharex=True)
    panels = ((recording.pressure, style.PRESSURE, "Pressure, mbar"), (recording.flow, style.FLOW, "Flow, L/min"))
    for axis, (signal, colour, label) in zip(axes, panels, strict=True):
        shown = signal[first:last]
        axis.plot((first + np.arange(len(shown))) / RATE_HZ, shown, color=colour, linewidth=0.9)
        axis.axvspan(alarm.start_s, alarm.end_s, color=style.VERMILION, alpha=0.12, linewidth=0, label="episode")
        axis.axvline(alarm.raised_s, color=style.VERMILION, label="raised")
        axis.set(ylabel=label, xlim=(first / RATE_HZ, end_s))
    axes[0].legend(loc="lower right", ncols=2, frameon=False)
    axes[1].set_xlabel("Seconds from the start of the recording")
    return figure
