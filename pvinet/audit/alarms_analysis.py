"""The ventilator's alarms for readers: their tables, what they say, and their plot."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pvinet import shares
from pvinet.audit import alarm_log
from pvinet.audit.alarm_plot import plot_alarms
from pvinet.audit.alarms import TOGETHER_S, compare_alarms, own_alarms
from pvinet.audit.presenting import AuditPart, clocked, counted, duration
from pvinet.audit.ventilation import Ventilation, percent
from pvinet.physiology.analysis import Analysis
from pvinet.ventilator_log import ALARM_LIMITS

# Belteki (2023), section 6.2.3.1.
_PROLONGED_S = 600
# A limit that is passed for this share of the time says little about any one moment.
_OFTEN_BEYOND_PERCENT = 5
_NAMED_TYPES = 3


def audit_alarms(ventilation: Ventilation) -> Analysis | None:
    """Number, rate and duration of the ventilator's alarms, clusters, prolonged alarms, and limits against values.

    With scored waveforms, pvinet's alarms stand beside them. None if there is no log of alarms or their limits.

    >>> from pvinet.ventilator_log import VentilatorLog
    >>> rows = pd.DataFrame({"time_s": [0.0, 12.0], "name": "Tube obstructed", "active": [True, False]})
    >>> nothing = pd.DataFrame({"time_s": []})
    >>> log = VentilatorLog("Dräger", None, nothing, nothing, nothing, rows, nothing)
    >>> audit_alarms(Ventilation(log)).table[["alarm", "number", "median_s"]].values.tolist()
    [['Tube obstructed', 1, 12.0]]
    """
    log = ventilation.log
    if log is None or (log.alarms.empty and log.alarm_limits.empty):
        return None
    spans = alarm_log.logged_spans(log)
    logged_s = float(np.diff(spans).sum())
    alarms = alarm_log.pair_alarms(log.alarms, spans)
    prolonged = alarms[alarms["duration_s"] > _PROLONGED_S].sort_values("duration_s", ascending=False)
    types, clusters = alarm_log.by_type(alarms, logged_s), alarm_log.clusters(alarms)
    limits = alarm_log.limits_against_values(log)
    own = own_alarms(ventilation.result) if ventilation.result else None
    compared = compare_alarms(alarms, own, spans, ventilation.result) if ventilation.result else pd.DataFrame()
    tables = {
        "alarm_comparison": compared,
        "alarm_limits": limits,
        "alarm_clusters": clocked(clusters, ventilation.start_time),
        "alarm_prolonged": clocked(prolonged.drop(columns="status"), ventilation.start_time),
        "alarm_episodes": clocked(alarms, ventilation.start_time),
    }
    findings = (
        *_describe_counts(alarms, types, logged_s),
        *(_describe_patterns(clusters, prolonged) if types["number"].sum() else ()),
        *_describe_unpaired(alarms, spans),
        *_describe_limits(limits),
        *(_describe_comparison(compared) if ventilation.result else ()),
    )
    filled = {"alarm_types": types} | {stem: table for stem, table in tables.items() if len(table)}
    return AuditPart("The ventilator's alarms", findings, filled, plot_alarms(log, alarms, own, spans))


def _describe_counts(alarms: pd.DataFrame, types: pd.DataFrame, logged_s: float) -> Iterator[str]:
    total, lasting = types["number"].sum(), alarms["duration_s"].dropna()
    if not total:
        yield f"No alarm starts in the {duration(logged_s)} of the log. Check that the export holds its alarm file."
        return
    rate = f" in {duration(logged_s)}: {3600 * total / logged_s:.1f} an hour" if logged_s else ""
    yield f"The ventilator raised {counted(total, 'alarm')}{rate}."
    commonest = types[types["number"] > 0].head(_NAMED_TYPES).itertuples()
    yield f"Commonest: {', '.join(f'{row.alarm} ({row.number:,})' for row in commonest)}."
    if len(lasting) and logged_s:
        active = 100 * alarm_log.sounding_s(alarms) / logged_s
        yield (
            f"The median alarm lasted {duration(lasting.median())}, and "
            f"{shares.percent(percent(lasting < 60, lasting))} ended within a minute. "
            f"One or more were active for {shares.percent(active)} of the time."
        )


def _describe_patterns(clusters: pd.DataFrame, prolonged: pd.DataFrame) -> Iterator[str]:
    rule = f"{alarm_log.CLUSTER_ALARMS} or more of one type within {duration(alarm_log.CLUSTER_S)}"
    if len(clusters):
        yield f"{counted(clusters['number'].sum(), 'alarm')} came in {counted(len(clusters), 'cluster')} ({rule})."
    else:
        yield f"There were no clusters ({rule})."
    if len(prolonged):
        longest = prolonged.iloc[0]
        yield (
            f"{counted(len(prolonged), 'alarm')} lasted over {duration(_PROLONGED_S)}"
            f"{'; the longest was' if len(prolonged) > 1 else ':'} "
            f"{longest['alarm']}, for {duration(longest['duration_s'])}."
        )


def _describe_unpaired(alarms: pd.DataFrame, spans: np.ndarray) -> Iterator[str]:
    starts, ends = alarms["end_s"].isna().sum(), alarms["start_s"].isna().sum()
    if starts or ends:
        yield (
            f"Unpaired rows: {counted(starts, 'start')} without an end (counted, but with no duration) and "
            f"{counted(ends, 'end')} without a start (not counted)."
        )
    for row in alarms[alarms["status"] == alarm_log.OPEN].itertuples():
        open_s = spans[np.searchsorted(spans[:, 1], row.start_s), 1] - row.start_s
        if open_s > _PROLONGED_S:
            yield f"{row.alarm} had been open for {duration(open_s)} when logging stopped, unless its end was lost."


def _describe_limits(limits: pd.DataFrame) -> Iterator[str]:
    if limits.empty:
        return
    beyond = (limits["beyond_limit_percent"] * limits["duration_s"]).groupby(limits["limit"], sort=False).sum()
    beyond /= limits["duration_s"].groupby(limits["limit"], sort=False).sum()
    often = beyond[beyond >= _OFTEN_BEYOND_PERCENT]
    for limit, share in often.items():
        name = ALARM_LIMITS[limit].removesuffix(" (fabian)")
        yield f"The {name} was passed for {shares.percent(share)} of the time."
    if often.empty:
        yield f"No alarm limit was passed for as much as {_OFTEN_BEYOND_PERCENT}% of the time."


def _describe_comparison(compared: pd.DataFrame) -> Iterator[str]:
    if not compared.attrs["shared_s"]:
        yield "The waveforms and the log cover different times, so pvinet's alarms cannot be compared."
        return
    theirs, ours = (compared[compared["source"] == source] for source in ("ventilator", "pvinet"))
    named = ", ".join(f"{row.number:,} {row.alarm.replace('_', ' ')}" for row in ours.itertuples())
    yield (
        f"In the {duration(compared.attrs['shared_s'])} with waveforms, pvinet would have raised "
        f"{counted(ours['number'].sum(), 'alarm')}{f' ({named})' if named else ''} against the ventilator's "
        f"{theirs['number'].sum():,}, of which {theirs['with_alarm_of_other_source'].sum():,} came within "
        f"{TOGETHER_S} s of one of pvinet's. Neither log says which alarms mattered."
    )
