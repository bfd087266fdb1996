"""From the rows of a ventilator's alarm log to alarms, and their statistics (Belteki 2023, section 6.2)."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pvinet.audit.ventilation import in_force, percent, reading_interval_s
from pvinet.ventilator_log import VentilatorLog

PAIRED, NO_END, OPEN, NO_START = "paired", "no end", "open when logging stopped", "no start"
# Process control calls ten alarms in ten minutes a flood (ANSI/ISA-18.2). The thesis gives no rule for its clusters.
CLUSTER_ALARMS, CLUSTER_S = 10, 600

# A logger that writes nothing for this long is not running.
_SILENCE_S = 300
# The shortest alarm in the thesis lasts 0.9 s, so a state that is repeated sooner is one row written twice.
_REPEAT_S = 0.5
# Each limit, what it watches (the first that is logged), and whether it is an upper limit.
_WATCHED = {
    "mv_low_l_min": (("mve_l_min", "mv_l_min"), False),
    "mv_high_l_min": (("mve_l_min", "mv_l_min"), True),
    "rr_high_per_min": (("rr_per_min",), True),
    "pip_low_mbar": (("pip_mbar",), False),
    "pip_high_mbar": (("pip_mbar",), True),
    "leak_high_percent": (("leak_percent",), True),
}


def logged_spans(log: VentilatorLog) -> np.ndarray:
    """Rows of start and end, in seconds, of the periods in which the logger ran."""
    measured = log.measurements["time_s"].to_numpy()
    times = np.sort(np.concatenate([measured, measured + reading_interval_s(log), log.alarms["time_s"]]))
    if len(measured):
        breaks = np.flatnonzero(np.diff(times) > _SILENCE_S)
        spans = np.column_stack([times[np.append(0, breaks + 1)], times[np.append(breaks, -1)]])
        if (np.searchsorted(measured, spans[:, 1], side="right") > np.searchsorted(measured, spans[:, 0])).all():
            return spans
    # Alarms were logged without measurements, so silence proves nothing.
    times = np.concatenate([times, log.settings["time_s"], log.modes["time_s"], log.alarm_limits["time_s"]])
    return np.array([[times.min(), times.max()]]) if len(times) else np.empty((0, 2))


def pair_alarms(rows: pd.DataFrame, spans: np.ndarray) -> pd.DataFrame:
    """A row per alarm: `alarm`, `start_s`, `end_s`, `duration_s` and `status`. No missing time is made up."""
    span = np.searchsorted(spans[:, 0], rows["time_s"], side="right")
    found = [(name, *alarm) for (name, _), own in rows.groupby([rows["name"], span]) for alarm in _pair(own)]
    table = pd.DataFrame(found, columns=["alarm", "start_s", "end_s", "status"]).astype(
        {"start_s": float, "end_s": float}
    )
    table.insert(3, "duration_s", (table["end_s"] - table["start_s"]).round(3))
    return table.iloc[np.argsort(table["start_s"].fillna(table["end_s"]), kind="stable")].reset_index(drop=True)


def _pair(rows: pd.DataFrame) -> Iterator[tuple[float, float, str]]:
    was_active, since_s = False, -np.inf
    for time_s, active in zip(rows["time_s"].tolist(), rows["active"].tolist(), strict=True):
        if active == was_active and time_s - since_s < _REPEAT_S:
            continue
        if was_active:
            yield (since_s, np.nan, NO_END) if active else (since_s, time_s, PAIRED)
        elif not active:
            yield np.nan, time_s, NO_START
        was_active, since_s = active, time_s
    if was_active:
        yield since_s, np.nan, OPEN


def by_type(alarms: pd.DataFrame, logged_s: float) -> pd.DataFrame:
    """The thesis's table 29. Every start counts; durations are of the alarms that also have an end."""
    days = logged_s / 86_400 or np.nan
    kinds = alarms.groupby("alarm")
    number, lasting = kinds["start_s"].count(), kinds["duration_s"]
    table = {
        "number": number,
        "per_24_h": number / days,
        "minutes_per_24_h": lasting.sum(min_count=1) / 60 / days,
        "median_s": lasting.median(),
        "shortest_s": lasting.min(),
        "longest_s": lasting.max(),
        "unpaired_rows": kinds.size() - lasting.count(),
    }
    return pd.DataFrame(table).sort_values("number", ascending=False, kind="stable").reset_index()


def clusters(alarms: pd.DataFrame) -> pd.DataFrame:
    """Runs of one type of alarm, in which each is among `CLUSTER_ALARMS` that start within `CLUSTER_S`."""
    found = []
    for name, own in alarms.dropna(subset="start_s").groupby("alarm"):
        starts, reach = own["start_s"].to_numpy(), CLUSTER_ALARMS - 1
        dense = np.flatnonzero(starts[reach:] - starts[:-reach] <= CLUSTER_S)
        for run in np.split(dense, np.flatnonzero(np.diff(dense) > reach) + 1) if len(dense) else []:
            first, last = run[0], run[-1] + reach
            found.append((name, starts[first], starts[last], last - first + 1))
    table = pd.DataFrame(found, columns=["alarm", "start_s", "end_s", "number"])
    return table.astype({"start_s": float, "end_s": float}).sort_values("start_s")


def sounding_s(alarms: pd.DataFrame) -> float:
    """The time with at least one alarm active, of those with both start and end."""
    paired = alarms.dropna(subset="duration_s")
    covered_to = paired["end_s"].cummax().shift(fill_value=-np.inf)
    return float((paired["end_s"] - np.maximum(paired["start_s"], covered_to)).clip(lower=0).sum())


def watched_column(log: VentilatorLog, limit: str) -> str | None:
    """The measurement that a limit applies to, if it is logged."""
    return next((name for name in _WATCHED[limit][0] if name in log.measurements), None)


def limits_against_values(log: VentilatorLog) -> pd.DataFrame:
    """For each value that a limit was set to: what was measured meanwhile. Artefacts stay in, as they also alarm."""
    limits = in_force(log.alarm_limits, log.measurements["time_s"])
    table = []
    for limit, (_, upper) in _WATCHED.items():
        column = watched_column(log, limit)
        if column is None or limit not in limits:
            continue
        for value, measured in log.measurements[column].dropna().groupby(limits[limit], sort=False):
            low, median, high = measured.quantile([0.05, 0.5, 0.95])
            table.append(
                {"limit": limit, "set_to": value, "duration_s": len(measured) * reading_interval_s(log)}
                | {"actual_p5": low, "actual_median": median, "actual_p95": high}
                | {"beyond_limit_percent": percent(measured > value if upper else measured < value, measured)}
            )
    return pd.DataFrame(table)
