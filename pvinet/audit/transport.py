"""Vibration and sustained acceleration in transport, set against ventilation (Belteki 2023, section 6.1.6)."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from pvinet import style
from pvinet.audit.acceleration import acceleration_of, split_acceleration
from pvinet.audit.clocks import seconds_after
from pvinet.audit.presenting import AuditPart, TimeAxis, clocked, counted, duration, legend
from pvinet.audit.ventilation import Ventilation
from pvinet.errors import PvinetError
from pvinet.options import check_range
from pvinet.physiology.analysis import Analysis
from pvinet.pipeline.mechanics_fit import ML_PER_S
from pvinet.recording import Signals
from pvinet.tables import Scored
from rulebased.labels import INTERACTIONS, RATE_HZ

# Section 6.1.6.2.
_VIBRATING_M_S2 = 0.3
# The thesis counts pairs at its ventilator's resolution. These steps are coarser than a sensor's noise.
_PRESSURE_STEP_MBAR = 0.25
_VOLUME_STEPS = 50
_FEWEST_MINUTES_TO_CORRELATE = 5
_MEANS = (
    *("volume_ml", "volume_ml_per_kg", "volume_minus_target_ml", "pip_mbar", "pmax_minus_pip_mbar", "mv_l_min"),
    *("rr_per_min", "leak_percent", "fio2_percent"),
)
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
    measures = _ventilation_by_minute(ventilation, motion.index).dropna(axis=1, how="all").dropna(how="all")
    if measures.empty:
        raise PvinetError(
            f"The accelerometer starts {duration(abs(offset_s))} {'before' if offset_s < 0 else 'after'} the "
            "ventilator's data, and they share no minute. If a clock is wrong, give --offset."
        )
    minutes = motion.join(measures, how="inner")
    comparison = _compare(minutes, list(measures))
    table = minutes.reset_index()
    table.insert(1, "end_s", table["start_s"] + 60)
    tables = {
        "transport_minutes": clocked(table, ventilation.start_time),
        "transport_comparison": comparison.reset_index(),
    }
    return AuditPart("Transport", tuple(_describe(minutes, comparison, offset_s)), tables, _plot(minutes))


def loop_irregularity(pressure: ArrayLike, flow: ArrayLike, starts: ArrayLike, volume_step_ml: float) -> float:
    """The number of different pressure-volume pairs in some cycles. Loops that lie on each other add none.

    Pressure (mbar) counts in steps of 0.25. Flow (L/min, 100 Hz) is summed from zero at each of `starts`, which are
    sample numbers. NaN if a sample is missing.

    >>> pressure, flow = np.tile([5, 10, 15, 10], 3), np.tile([6, 6, -6, -6], 3)
    >>> loop_irregularity(pressure, flow, [0, 4, 8], volume_step_ml=0.1)
    4.0
    """
    pressure, flow, starts = np.asarray(pressure, float), np.asarray(flow, float), np.asarray(starts, int)
    if not len(starts) or not np.isfinite(pressure + flow).all():
        return np.nan
    volume = np.concatenate([np.cumsum(cycle) for cycle in np.split(flow, starts)[1:]]) * ML_PER_S / RATE_HZ
    pairs = np.rint(pressure[starts[0] :] / _PRESSURE_STEP_MBAR) + 1j * np.rint(volume / volume_step_ml)
    return float(len(np.unique(pairs)))


def _ventilation_by_minute(ventilation: Ventilation, start_s: pd.Index) -> pd.DataFrame:
    readings = ventilation.trusted
    minutes = readings[list(_MEANS)].groupby(readings["time_s"] // 60 * 60)
    table = minutes.mean().assign(volume_sd_ml=minutes["volume_ml"].std()).reindex(start_s)
    return table if ventilation.result is None else table.join(_waveforms_by_minute(ventilation.result, start_s))


def _waveforms_by_minute(result: Scored, start_s: pd.Index) -> pd.DataFrame:
    breaths = result.breaths[result.breaths["artefact"] == 0]
    inflations = breaths[breaths["kind"] != "unassisted"]
    flags = inflations[list(INTERACTIONS)].assign(asynchrony_index=lambda flags: flags.any(axis=1))
    shares = 100 * flags.astype(float).groupby(inflations["start_s"] // 60 * 60).mean()
    table = shares.add_suffix("_percent").reindex(start_s)
    step_ml = breaths["vti_ml"].median() / _VOLUME_STEPS if len(breaths) else 0
    if result.recording is None or not step_ml > 0:
        return table
    # Cycles that were taken for artefact stay in: shaken loops may be just those.
    cycles = np.rint(result.breaths["start_s"].to_numpy() * RATE_HZ).astype(int)
    pressure, flow, pairs = result.recording.pressure, result.recording.flow, {}
    for second in start_s[(start_s >= 0) & ((start_s + 60) * RATE_HZ <= len(flow))]:
        first, last = int(second * RATE_HZ), int((second + 60) * RATE_HZ)
        starts = cycles[(cycles >= first) & (cycles < last)] - first
        pairs[second] = loop_irregularity(pressure[first:last], flow[first:last], starts, step_ml)
    return table.assign(loop_pairs=pd.Series(pairs, dtype=float))


def _compare(minutes: pd.DataFrame, measures: list[str]) -> pd.DataFrame:
    """A row per measure. The extreme minutes are those of the thesis's tables 27 and 28."""
    values = minutes[["vibration_m_s2", "sustained_m_s2", *measures]]
    shaken = values["vibration_m_s2"] > _VIBRATING_M_S2
    columns = {"median_without_vibration": values[~shaken], "median_with_vibration": values[shaken]}
    for name, among in (("vibration", values), ("sustained", values[~shaken])):
        ordered = among.sort_values(f"{name}_m_s2")
        columns |= {f"minute_of_least_{name}": ordered.head(1), f"minute_of_most_{name}": ordered.tail(1)}
    table = pd.DataFrame({name: rows.quantile(0.5) for name, rows in columns.items()})
    ranks = values.corr("spearman", min_periods=_FEWEST_MINUTES_TO_CORRELATE)
    correlations = {f"rank_correlation_with_{name}": ranks[f"{name}_m_s2"] for name in ("vibration", "sustained")}
    return table.assign(**correlations).rename_axis("measure")


def _describe(minutes: pd.DataFrame, comparison: pd.DataFrame, offset_s: float) -> Iterator[str]:
    vibration, sustained = minutes["vibration_m_s2"], minutes["sustained_m_s2"]
    yield (
        f"The accelerometer started {duration(abs(offset_s))} {'before' if offset_s < 0 else 'after'} the ventilator's "
        f"data. They share {counted(len(minutes), 'minute')}, {(vibration > _VIBRATING_M_S2).sum():,} of them with "
        f"vibration over {_VIBRATING_M_S2} m/s²."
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
        against.axvline(_VIBRATING_M_S2, color=style.GREY, linestyle="--", linewidth=1)
        against.set_ylim(0, 1.1 * against.get_ylim()[1])
    time.label(axes[-2])
    axes[-1].set(xlabel="Vibration (m/s²)", xlim=(0, None))
    return figure
