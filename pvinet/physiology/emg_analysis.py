"""Diaphragm EMG for readers: its tables, its efforts as annotations, what they say, and their plot."""

import re
from collections.abc import Iterable
from datetime import datetime

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pvinet import style
from pvinet.io.annotations import spans_to_table, table_to_spans
from pvinet.io.writing.files import as_cell
from pvinet.physiology.analysis import Analysis, with_clock
from pvinet.physiology.emg import LOWEST_RATE_HZ, emg_envelope, find_efforts
from pvinet.physiology.impedance import Floats
from pvinet.physiology.variability import dfa, measure_variability, multifractal_width
from pvinet.physiology.variability_plot import plot_poincare
from pvinet.recording import Channel, Recording
from rulebased.intervals import runs
from rulebased.labels import RATE_HZ

_EMG = re.compile(r"emg|diaphr", re.IGNORECASE)
_EDI = re.compile(r"(?<![a-z])ea?di(?![a-z])", re.IGNORECASE)
_PLOTTED_S = 12


def analyse_emg(recording: Recording) -> Analysis | None:
    """The efforts in a recording's diaphragm EMG or Edi; None unless one channel is named as such and can be used.

    The tables are `emg` (per effort, see `find_efforts`), `annotations` and `emg_variability`.

    >>> edi = Channel(1 + 9 * np.sin(np.pi * np.arange(3000) / 100) ** 8, rate_hz=100, unit="µV")
    >>> len(analyse_emg(Recording.from_arrays(np.zeros(3000), np.zeros(3000), channels={"Edi": edi})).table)
    30
    """
    names = emg_channels(recording.channels)
    if len(names) != 1:
        return None
    channel = recording.channels[names[0]]
    if channel.rate_hz < LOWEST_RATE_HZ and not _EDI.search(names[0]):
        return None
    return analyse_channel(channel, names[0], recording.name, recording.start_time)


def emg_channels(names: Iterable[str]) -> list[str]:
    """The names that suggest the diaphragm's raw signal or, failing that, a ventilator's Edi."""
    names = list(names)
    return list(filter(_EMG.search, names)) or list(filter(_EDI.search, names))


def analyse_channel(
    channel: Channel, name: str, source: str, start_time: datetime | None = None, is_envelope: bool = False
) -> Analysis | None:
    """The efforts in one channel; None if all of it is missing or flat. A slow channel named Edi is an envelope."""
    if is_envelope or (_EDI.search(name) and channel.rate_hz < LOWEST_RATE_HZ):
        at = np.arange(int(len(channel.values) * RATE_HZ / channel.rate_hz)) * channel.rate_hz / RATE_HZ
        envelope = np.interp(at, np.arange(len(channel.values)), channel.values) if len(at) else at
    else:
        envelope = emg_envelope(channel.values, channel.rate_hz)
    usable = np.isfinite(envelope)
    if not usable.any() or np.ptp(envelope[usable]) == 0:
        return None
    efforts = find_efforts(envelope)
    spans = table_to_spans(efforts.assign(label="effort"))
    if not usable.all():
        # Outside these spans the lack of an effort means "unknown".
        spans["reviewed"] = runs(usable)
    series = ("interval_s", "peak", "tonic", "area")
    rows = [{"series": column, **measure_variability(efforts[column])} for column in series]
    # The thesis takes the scaling measures from the waveform itself.
    scaling = {"dfa_alpha": dfa(envelope), "multifractal_width": multifractal_width(envelope)}
    variability = pd.DataFrame([*rows, {"series": "envelope", "count": usable.sum(), **scaling}])
    tables = {
        "emg": with_clock(efforts.assign(unit=as_cell(channel.unit)), start_time),
        "annotations": spans_to_table(spans),
        "emg_variability": variability,
    }
    findings = _findings(efforts, variability.iloc[0], usable, name, channel.unit)
    return Analysis("Diaphragm EMG", findings, tables, _plot(channel, envelope, efforts, f"Diaphragm EMG: {source}"))


def _findings(efforts: pd.DataFrame, timing: pd.Series, usable: np.ndarray, name: str, unit: str) -> tuple[str, ...]:
    minutes, usual, unit = usable.sum() / RATE_HZ / 60, efforts.median(), unit or "units"
    findings = [f"{len(efforts)} efforts in {minutes:.1f} min of '{name}', {len(efforts) / minutes:.0f} a minute."]
    if not usable.all():
        findings.append(f"Left out as missing, flat or swamped by movement: {(~usable).sum() / RATE_HZ:.1f} s.")
    if len(efforts):
        findings.append(
            f"Medians: peak {usual['peak']:.3g} {unit}, tonic {usual['tonic']:.3g} {unit}, "
            f"area {usual['area']:.3g} {unit}·s."
        )
    else:
        findings.append("No burst stands out from the tonic level: an apnoea, or electrodes that miss the diaphragm.")
    if np.isfinite(timing["sd1"]):
        findings.append(
            f"Intervals: mean {timing['mean']:.2f} s, SD1 {timing['sd1']:.2f} s, SD2 {timing['sd2']:.2f} s."
        )
    return tuple(findings)


def _plot(channel: Channel, envelope: Floats, efforts: pd.DataFrame, title: str) -> Figure:
    """A few seconds to check the detection by eye, beside the whole recording's trend and timing."""
    figure, (raw, trend, rms, timing) = style.new_figure(2, 2, size_in=(11, 6), title=title, width_ratios=(2, 1))
    unit = f" ({style.plain(channel.unit)})" if channel.unit else ""
    start_s = (
        max(efforts["start_s"].quantile(0.25) - 1, 0) if len(efforts) else np.isfinite(envelope).argmax() / RATE_HZ
    )
    for axis, values, rate_hz, colour, label in (
        (raw, channel.values, channel.rate_hz, style.GREY, "Signal"),
        (rms, envelope, RATE_HZ, style.BLUE, "Envelope"),
    ):
        shown = np.arange(int(start_s * rate_hz), min(int((start_s + _PLOTTED_S) * rate_hz), len(values)))
        axis.plot(shown / rate_hz, values[shown], color=colour, linewidth=0.5 if axis is raw else 1.2)
        axis.set(xlabel="Time (s)", ylabel=label + unit, xlim=(start_s, start_s + _PLOTTED_S))
    near = efforts[(efforts["end_s"] > start_s) & (efforts["start_s"] < start_s + _PLOTTED_S)]
    for order, effort in enumerate(near.itertuples()):
        rms.axvspan(
            effort.start_s, effort.end_s, color=style.EFFORT, alpha=0.2, lw=0, label=None if order else "effort"
        )
    if len(near):
        rms.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0)
    for column in ("peak", "tonic"):
        trend.plot(efforts["peak_s"] / 60, efforts[column], ".", markersize=3, label=column, rasterized=True)
    trend.set(xlabel="Time (min)", ylabel="Activity" + unit, ylim=(0, None))
    trend.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, ncols=2, borderaxespad=0)
    plot_poincare(timing, efforts["interval_s"].to_numpy(), "interval (s)")
    return figure
