"""The ventilator's alarms beside those that pvinet would have raised."""

import numpy as np
import pandas as pd

from pvinet.tables import Scored

# The two kinds of alarm wait for different times, so the same event shows in them a little apart.
TOGETHER_S = 30


def own_alarms(result: Scored) -> pd.DataFrame:
    """pvinet's alarms, from when their condition began."""
    ends = result.alarms["end_s"].fillna(result.summary["duration_s"])
    return result.alarms.assign(alarm=result.alarms["label"], end_s=ends)


def compare_alarms(alarms: pd.DataFrame, own: pd.DataFrame, spans: np.ndarray, result: Scored) -> pd.DataFrame:
    """Both kinds of alarm by type, in the time that both the log and the waveforms cover."""
    period = result.summary.get("period", {"start_s": 0, "end_s": result.summary["duration_s"]})
    gaps = result.events.loc[result.events["label"].isin(("gap", "excluded")), ["start_s", "end_s"]].to_numpy()
    recorded = np.concatenate([[period["start_s"]], gaps.ravel(), [period["end_s"]]]).reshape(-1, 2)
    shared = np.concatenate([recorded.clip(start_s, end_s) for start_s, end_s in spans])
    shared = shared[shared[:, 1] > shared[:, 0]]
    hours = np.diff(shared).sum() / 3600
    started = alarms.dropna(subset="start_s")
    sources = {"ventilator": started.assign(end_s=started["end_s"].fillna(started["start_s"])), "pvinet": own}
    bounds = {source: table[["start_s", "end_s"]].to_numpy(float) for source, table in sources.items()}
    rows = []
    for source, other in (("ventilator", "pvinet"), ("pvinet", "ventilator")):
        matched = pd.Series(_touches(bounds[source], bounds[other], TOGETHER_S), sources[source]["alarm"])
        for name, found in matched[_touches(bounds[source][:, [0, 0]], shared, 0)].groupby(level=0):
            rows.append((source, name, len(found), len(found) / hours, found.sum()))
    table = pd.DataFrame(rows, columns=["source", "alarm", "number", "per_hour", "with_alarm_of_other_source"])
    table = table.sort_values(["source", "number"], ascending=False, kind="stable", ignore_index=True)
    table.attrs["shared_s"] = 3600 * hours
    return table


def _touches(intervals: np.ndarray, others: np.ndarray, slack_s: float) -> np.ndarray:
    """For each interval, whether any of the others comes within `slack_s` of it."""
    begun = np.searchsorted(np.sort(others[:, 0]), intervals[:, 1] + slack_s, side="right")
    return begun > np.searchsorted(np.sort(others[:, 1]), intervals[:, 0] - slack_s)
