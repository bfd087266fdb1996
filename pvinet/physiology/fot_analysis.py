"""Forced oscillation for readers: its tables, what they say, and their plot."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pvinet import style
from pvinet.errors import PvinetError
from pvinet.io.table.columns import MBAR_PER_CMH2O
from pvinet.physiology.analysis import Analysis, with_clock
from pvinet.physiology.fot import LARGEST_FORCING_MBAR, find_forcing, find_steps, mark_best, measure_fot
from pvinet.physiology.windows import LONGEST_MANOEUVRE_S, PRESSURE_STEP_MBAR, Spans
from pvinet.recording import Recording

_TITLE = "Forced oscillation"


def analyse_fot(
    recording: Recording,
    spans: Spans | None = None,
    *,
    frequency_hz: float | None = None,
    largest_mbar: float = LARGEST_FORCING_MBAR,
    tolerance_mbar_s_per_l: float | None = None,
) -> Analysis | None:
    """Resistance and reactance at each held pressure, and the best pressure; None without forced oscillation.

    The tables are `fot` (per pressure step) and `fot_windows` (every measurement, with the reason if it was rejected).
    The frequency is found unless it is given. An oscillation of over `largest_mbar` peak to peak is not forcing.
    The best pressure is the lowest with the highest reactance (van Poelgeest, 2022). Here a reactance within the
    tolerance of the highest counts as equal to it; by default, one that differs by less than its measurement error.

    >>> phase = 2 * np.pi * 10 * np.arange(500) / 100
    >>> recording = Recording.from_arrays(6 + 2 * np.sin(phase) - np.cos(phase), 1.5 * np.sin(phase))
    >>> analyse_fot(recording).table["reactance_mbar_s_per_l"].round().tolist()
    [-40.0]
    """
    if frequency_hz is None:
        frequency_hz = find_forcing(recording, spans, largest_mbar)
    if frequency_hz is None:
        return None
    measurements = measure_fot(recording, frequency_hz, spans, largest_mbar)
    steps = mark_best(find_steps(measurements), tolerance_mbar_s_per_l)
    if steps.empty:
        return None
    if np.ptp(steps["start_s"]) > LONGEST_MANOEUVRE_S:
        steps["best"], verdict = (
            0,
            "The steps span over an hour. Choose one manoeuvre with --start and --end.",
        )
    else:
        verdict = _verdict(steps)
    windows, levels = (f"{(rows['rejected'] == '').sum()} of {len(rows)}" for rows in (measurements, steps))
    counts = f"Forcing at {frequency_hz:.1f} Hz: {windows} windows and {levels} pressure steps are accepted."
    tables = {"fot": with_clock(steps, recording.start_time), "fot_windows": measurements}
    return Analysis(_TITLE, (counts, verdict), tables, _plot(steps, recording.name))


def analyse_steps(steps: pd.DataFrame, name: str, tolerance_mbar_s_per_l: float | None = None) -> Analysis:
    """The same from a table of `pressure_mbar` and `reactance_mbar_s_per_l`, in the order measured."""
    if steps["reactance_mbar_s_per_l"].isna().all():
        raise PvinetError(f"{name} has no reactance values. Give one row per pressure step, in the order measured.")
    steps = steps.assign(rejected=np.where(steps["reactance_mbar_s_per_l"].isna(), "no value", ""))
    steps = mark_best(steps, tolerance_mbar_s_per_l)
    return Analysis(_TITLE, (_verdict(steps),), {"fot": steps}, _plot(steps, name))


def _verdict(steps: pd.DataFrame) -> str:
    if not steps["best"].any():
        return "No step was steady enough to use. Repeat the measurement while the infant is quiet."
    best, tried = steps.loc[steps["best"].idxmax()], steps.loc[steps["rejected"] == "", "pressure_mbar"]
    pressure, reactance = best["pressure_mbar"], f"{best['reactance_mbar_s_per_l']:.1f} mbar·s/L"
    if np.ptp(tried) < PRESSURE_STEP_MBAR:
        steps["best"] = 0
        return f"Reactance is {reactance} at {pressure:.1f} mbar. One pressure is not enough to choose a best."
    both_units = f"{pressure:.1f} mbar ({pressure / MBAR_PER_CMH2O:.1f} cmH2O)"
    verdict = f"Best pressure: {both_units}, on the {best['limb']} limb, with a reactance of {reactance}."
    for end, word in ((tried.min(), "lowest"), (tried.max(), "highest")):
        if abs(pressure - end) < PRESSURE_STEP_MBAR:
            verdict += f" That is the {word} pressure measured, so the true best may lie beyond it."
    return verdict


def _plot(steps: pd.DataFrame, name: str) -> Figure:
    quantities = [word for word in ("reactance", "resistance") if f"{word}_mbar_s_per_l" in steps]
    figure, axes = style.new_figure(
        1, len(quantities), size_in=(2 + 4.5 * len(quantities), 4.2), title=f"{_TITLE}: {name}"
    )
    used = steps["rejected"] == ""
    marks = (
        ("rising", used & (steps["limb"] == "rising"), {"marker": "^", "color": style.BLUE}),
        ("falling", used & (steps["limb"] == "falling"), {"marker": "v", "color": style.ORANGE}),
        ("rejected", ~used, {"marker": "x", "color": style.GREY}),
        ("best", steps["best"] == 1, {"s": 260, "facecolors": "none", "edgecolors": style.VERMILION, "linewidths": 2}),
    )
    for axis, quantity in zip(axes, quantities, strict=True):
        pressure, values = steps["pressure_mbar"], steps[f"{quantity}_mbar_s_per_l"]
        errors = steps.get("impedance_error_mbar_s_per_l")
        axis.errorbar(
            pressure[used], values[used], None if errors is None else 2 * errors[used], color=style.GREY, lw=1
        )
        for label, rows, look in marks:
            if values[rows].notna().any():
                axis.scatter(pressure[rows], values[rows], label=label, zorder=3, **look)
        axis.margins(0.08)
        axis.set(xlabel="End-expiratory or mean pressure (mbar)", ylabel=f"{quantity.capitalize()} (mbar·s/L)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure
