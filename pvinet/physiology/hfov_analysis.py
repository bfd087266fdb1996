"""HFOV for readers: its tables, what they say, and their plot."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pvinet import shares, style
from pvinet.options import check_range
from pvinet.physiology.analysis import Analysis, with_clock
from pvinet.physiology.hfov import WINDOW_S, against_settings, measure_hfov
from pvinet.physiology.lung_models import fit_lung_models
from pvinet.physiology.windows import Spans
from pvinet.recording import Recording

# More points than this only darken a line.
_PLOTTED_WINDOWS = 2000


def analyse_hfov(
    recording: Recording,
    spans: Spans | None = None,
    *,
    weight_kg: float | None = None,
    window_s: float = WINDOW_S,
    inertance_mbar_s2_per_l: float = 0.0,
) -> Analysis | None:
    """Measure high-frequency oscillation (5-20 Hz); None if the recording has none.

    The tables are `hfov` (per window), `hfov_settings` (RC and RIC fits per setting) and, where the settings allow it,
    `hfov_models` (Bu Jawdeh's models 1-3). `spans` confines the search to (start, end) pairs in seconds. The thesis
    measured pressure in the trachea; for pressure at the Y-piece, give the models the tube's inertance.

    >>> phase = 2 * np.pi * 10 * np.arange(1000) / 100
    >>> recording = Recording.from_arrays(9 + 8 * np.sin(phase) - 3 * np.cos(phase), 6 * np.sin(phase))
    >>> float(analyse_hfov(recording).table["vthf_ml"].median().round(2))
    3.18
    """
    check_range("weight", weight_kg, 0.2, 350, "kg")
    check_range("tube inertance", inertance_mbar_s2_per_l, 0, 2, "mbar·s²/L")
    measured = measure_hfov(recording, spans, window_s)
    if measured is None:
        return None
    table, settings = measured
    if weight_kg is not None:
        table["vthf_ml_per_kg"] = table["vthf_ml"] / weight_kg
        table["dco2_ml2_per_s_per_kg2"] = table["dco2_ml2_per_s"] / weight_kg**2
    if recording.log is not None:
        table = against_settings(table, recording.log)
    models, lacking = fit_lung_models(settings, inertance_mbar_s2_per_l)
    findings = _findings(table)
    findings += [f"Lung models 1-3 were not fitted: {lacking}."] if models is None else _verdicts(models)
    tables = {
        "hfov": with_clock(table, recording.start_time),
        "hfov_settings": with_clock(settings, recording.start_time),
    }
    if models is not None:
        tables["hfov_models"] = models
    title = "High-frequency oscillation"
    return Analysis(title, tuple(findings), tables, _plot(table, settings, models, f"{title}: {recording.name}"))


def _findings(table: pd.DataFrame) -> list[str]:
    usual, minutes = table.median(), (table["end_s"] - table["start_s"]) / 60
    findings = [
        f"{minutes.sum():.1f} min of oscillation. Medians: {usual['frequency_hz']:.1f} Hz, "
        f"mean pressure {usual['mean_pressure_mbar']:.1f} mbar, amplitude {usual['amplitude_mbar']:.1f} mbar, "
        f"volume {usual['vthf_ml']:.2f} mL, DCO2 {usual['dco2_ml2_per_s']:.1f} mL²/s."
    ]
    resistance, reactance = usual["resistance_mbar_s_per_l"], usual["reactance_mbar_s_per_l"]
    if np.isnan(resistance):
        findings.append("Flow is too small or too disturbed to give resistance and reactance. Check the flow sensor.")
    elif resistance < 0:
        findings.append("Resistance is negative: flow has the wrong sign (see --inspiration), or one sensor lags.")
    else:
        findings.append(f"Median resistance is {resistance:.1f} and reactance {reactance:.1f} mbar·s/L, tube included.")
    if np.isfinite(usual.get("vthf_percent_of_target", np.nan)):
        findings.append(f"Median volume is {shares.percent(usual['vthf_percent_of_target'])} of its target.")
    if np.isfinite(usual.get("at_amplitude_limit", np.nan)):
        limited = table["at_amplitude_limit"]
        findings.append(
            f"Amplitude is at its limit for {(limited * minutes).sum():.1f} min, "
            f"{shares.percent(100 * limited.mean())} of the time for which a limit is set."
        )
    return findings


def _verdicts(models: pd.DataFrame) -> list[str]:
    verdicts = []
    for (model, _), fit in models.groupby(["model", "fit"]):
        first = fit.loc[fit["mean_pressure_mbar"].idxmin()]
        volume = first["lung_volume_status"]
        if volume == "identified":
            volume = "{:.0f} mL (95% interval {:.0f} to {:.0f})".format(*first.filter(regex="lung_volume.*_ml"))
        verdicts.append(
            f"Model {model}, at mean pressure {first['mean_pressure_mbar']:.1f} and amplitude "
            f"{first['amplitude_mbar']:.1f} mbar: resistance {first['resistance_mbar_s_per_l']:.0f} mbar·s/L, "
            f"compliance {first['compliance_ml_per_mbar']:.2f} mL/mbar, lung volume {volume}."
        )
    return verdicts


def _plot(table: pd.DataFrame, settings: pd.DataFrame, models: pd.DataFrame | None, title: str) -> Figure:
    figure, axes = style.new_figure(4 if models is None else 5, title=title, size_in=(10, 8 if models is None else 10))
    bin_s = max(np.ptp(table["start_s"]) / _PLOTTED_WINDOWS, table["end_s"].iloc[0] - table["start_s"].iloc[0])
    bins = ((table["start_s"] - table["start_s"].iloc[0]) / bin_s + 1e-6).astype(int)
    # Bins without oscillation stay empty, so that no line is drawn across them.
    shown = table.groupby(bins).median().reindex(range(bins.max() + 1))
    unit, per_unit = ("h", 3600) if table["end_s"].max() > 7200 else ("min", 60)
    panels = {
        "Pressure (mbar)": {
            "amplitude_mbar": "amplitude",
            "mean_pressure_mbar": "mean",
            "amplitude_limit_mbar": "limit",
        },
        "Volume (mL)": {"vthf_ml": "measured", "vthf_target_ml": "target"},
        "DCO2 (mL²/s)": {"dco2_ml2_per_s": ""},
        "Impedance (mbar·s/L)": {"resistance_mbar_s_per_l": "resistance", "reactance_mbar_s_per_l": "reactance"},
    }
    for axis, (label, lines) in zip(axes, panels.items(), strict=False):
        for column, name in lines.items():
            if column in shown:
                look = "k--" if name in ("limit", "target") else ".-"
                axis.plot(shown["start_s"] / per_unit, shown[column], look, label=name, linewidth=1, markersize=2)
        axis.update_datalim([(shown["start_s"].min() / per_unit, 0)])
        axis.set_ylabel(label)
        axis.sharex(axes[0])
        if len(axis.lines) > 1:
            axis.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    axes[3].set_xlabel(f"Time ({unit})")
    if models is not None:
        _plot_models(axes[4], settings, models)
    return figure


def _plot_models(axis: Axes, settings: pd.DataFrame, models: pd.DataFrame) -> None:
    axis.plot(
        settings["mean_pressure_mbar"], settings["rc_compliance_ml_per_mbar"], "_k", markersize=22, label="RC fit"
    )
    for (model, fit), marker in zip(models.groupby("model"), "os^", strict=False):
        value, low, high = fit.filter(regex="^compliance").to_numpy().T
        beside = fit["mean_pressure_mbar"] + 0.06 * (model - 2)
        axis.errorbar(beside, value, (value - low, high - value), fmt=marker, markersize=3.5, label=f"model {model}")
    axis.set(xlabel="Mean pressure (mbar)", ylabel="Compliance (mL/mbar)")
    axis.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
