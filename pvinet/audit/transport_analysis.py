"""Transport for readers: its tables, what they say, and their plot."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pvinet import style
from pvinet.audit.acceleration import acceleration_of, split_acceleration
from pvinet.audit.clocks import seconds_after
from pvinet.audit.presenting import AuditPart, TimeAxis, clocked, counted, duration, legend
from pvinet.audit.transport import VIBRATING_M_S2, compare_minutes, ventilation_by_minute
from pvinet.audit.ventilation import Ventilation
from pvinet.errors import PvinetError
from pvinet.options import check_range
from pvinet.physiology.analysis import Analysis
from pvinet.recording import Signals

_SHOWN = {
    "volume_ml": ("Volume (mL)", style.VOLUME),
    "pip_mbar": ("PIP (mbar)", style.PRESSURE),
    "loop_pairs": ("Loop irregularity (pairs)", style.GREEN),
    "asynchrony_index_percent": ("Asynchrony index (%)", style.EFFORT),
}


def audit_transport(
    ventilation: Ventilation,
    accelerometer: Signals,
    *,
    offset_s: float | None = None,
    axes: Sequence[str] = (),
    unit: str | None = None,
) -> Analysis:
    """Acceleration, ventilation, loop irregularity and interactions per minute, and how they go together.

    Args:
        ventilation: Loops and interactions need its waveforms.
        accelerometer: From `pvinet.io.read_channels`.
        offset_s: When the accelerometer started, in seconds after the ventilator's recording. Default: by the clocks.
        axes: The names of the X, Y and Z channels, if they do not show it.
        unit: "m/s2", "g" or "mg", if neither the file nor gravity shows it.
    """
    if offset_s is None:
        if ventilation.start_time is None or accelerometer.start_time is None:
            raise PvinetError(
                "The ventilator's and the accelerometer's data do not both have a clock. Give --offset: the seconds "
                "from the ventilator's start to the accelerometer's, which is 0 if they started together."
            )
        offset_s = seconds_after(ventilation.start_time, accelerometer.start_time)
    check_range("time offset", offset_s, -1e10, 1e10, "seconds")
    motion = split_acceleration(*acceleration_of(accelerometer, axes, unit), offset_s).set_index("start_s")
    if motion.empty:
        raise PvinetError("The accelerometer's data fills no half of a minute. Give a longer recording.")
    measures = ventilation_by_minute(ventilation, motion.index).dropna(axis=1, how="all").dropna(how="all")
    if measures.empty:
        raise PvinetError(
            f"The accelerometer starts {duration(abs(offset_s))} {'before' if offset_s < 0 else 'after'} the "
            "ventilator's data, and they share no minute. If a clock is wrong, give --offset."
        )
    minutes = motion.join(measures, how="inner")
    comparison = compare_minutes(minutes, list(measures))
    table = minutes.reset_index()
    table.insert(1, "end_s", table["start_s"] + 60)
    tables = {
        "transport_minutes": clocked(table, ventilation.start_time),
        "transport_comparison": comparison.reset_index(),
    }
    return AuditPart("Transport", tuple(_describe(minutes, comparison, offset_s)), tables, _plot(minutes))


def _describe(minutes: pd.DataFrame, comparison: pd.DataFrame, offset_s: float) -> Iterator[str]:
    vibration, sustained = minutes["vibration_m_s2"], minutes["sustained_m_s2"]
    yield (
        f"The accelerometer started {duration(abs(offset_s))} {'before' if offset_s < 0 else 'after'} the ventilator's "
        f"data. They share {counted(len(minutes), 'minute')}, {(vibration > VIBRATING_M_S2).sum():,} of them with "
        f"vibration over {VIBRATING_M_S2} m/s²."
    )
    yield (
        f"Vibration was a median {vibration.median():.2f} m/s² (worst minute {vibration.max():.2f}), and sustained "
        f"acceleration {sustained.median():.2f} m/s² (worst minute {sustained.max():.2f})."
    )
    for name, row in comparison.reindex(list(_SHOWN)).iterrows():
        shaken, calm = row["median_with_vibration"], row["median_without_vibration"]
        if pd.notna(shaken + calm):
            yield f"{_SHOWN[name][0]}: {round(shaken, 1):g} in minutes with vibration, {round(calm, 1):g} without."
    if "loop_pairs" not in minutes:
        yield "Loop irregularity needs whole minutes of waveforms."
    yield "One journey cannot show that motion caused a change. This part was checked on synthetic signals only."


def _plot(minutes: pd.DataFrame) -> Figure:
    shown = [name for name in _SHOWN if name in minutes]
    rows = 1 + len(shown)
    figure, axes = style.new_figure(rows, 2, title="Transport", sharex="col", sharey="row", width_ratios=(3, 1))
    time = TimeAxis(minutes.index[0], minutes.index[-1] + 60)
    every = minutes.reindex(np.arange(time.start_s, time.end_s, 60))
    edges = np.append(every.index, time.end_s) / time.unit_s
    axes[0].stairs(every["vibration_m_s2"], edges, baseline=None, color=style.BLACK, label="Vibration")
    axes[0].stairs(every["sustained_m_s2"], edges, baseline=None, color=style.ORANGE, label="Sustained")
    axes[0].set_ylabel("Acceleration (m/s²)")
    axes[1].plot(minutes["vibration_m_s2"], minutes["sustained_m_s2"], ".", color=style.ORANGE)
    legend(axes[0])
    for name, trend, against in zip(shown, axes[2::2], axes[3::2], strict=True):
        label, colour = _SHOWN[name]
        trend.stairs(every[name], edges, baseline=None, color=colour)
        against.plot(minutes["vibration_m_s2"], minutes[name], ".", color=colour)
        trend.set_ylabel(label)
    for against in axes[1::2]:
        against.axvline(VIBRATING_M_S2, color=style.GREY, linestyle="--", linewidth=1)
        against.set_ylim(0, 1.1 * against.get_ylim()[1])
    time.label(axes[-2])
    axes[-1].set(xlabel="Vibration (m/s²)", xlim=(0, None))
    return figure
