"""Alarms against true stretches, episode by episode."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from training.benchmark.alarms_truth import CONSEQUENCE, DEADLINE_S, DUE, JUST_MET, NEARLY_MET, Stretch

# What an alarm was: the first for a due episode; a further one for something true; for a borderline stretch; or none.
NEEDED, EXTRA, BORDERLINE, FALSE = "needed", "extra", "borderline", "false"

# An alarm that comes this soon after its condition has ended is late, not false.
_GRACE_S = 15


class Outcome(NamedTuple):
    """One recording's score."""

    episodes: pd.DataFrame  # due and just met ones: label, cause, status, start_s, delay_s, any_delay_s, reason
    alarms: pd.DataFrame  # the alarms, with a `verdict`, and whether their condition was truly `met`


def score_alarms(alarms: pd.DataFrame, stretches: list[Stretch], names_causes: bool = True) -> Outcome:
    """`delay_s` is to the first alarm with the right cause, `any_delay_s` to the first of any; NaN if none came.

    An alarm that names a cause is false unless that very condition holds, so a wrong cause counts twice. A limit alarm
    names none, and any true condition or borderline ventilation justifies it.
    """
    raised_s, end_s, labels = (alarms[name].to_numpy() for name in ("raised_s", "end_s", "label"))
    verdicts, rows = np.full(len(alarms), FALSE, object), []
    met = np.zeros(len(alarms), bool)
    for stretch in sorted(stretches, key=lambda s: (s.status == DUE, s.status == CONSEQUENCE)):
        right = labels == stretch.label if names_causes else np.ones(len(alarms), bool)
        if stretch.cause == "flat_sensor":  # no signal tells it from an obstruction, and that alarm says so
            right |= labels == "obstruction"
        within = (raised_s >= stretch.from_s) & (raised_s <= stretch.end_s + _GRACE_S)
        met |= within & right & (stretch.status != NEARLY_MET)
        if stretch.status in (DUE, CONSEQUENCE):
            verdicts[within & right & (verdicts != NEEDED)] = EXTRA
        elif names_causes or stretch.label.endswith("ventilation"):
            verdicts[within & right] = BORDERLINE
        if stretch.status not in (DUE, JUST_MET):
            continue
        # An alarm that is already sounding for a borderline leak cannot sound again when that leak grows.
        sounding = (raised_s <= stretch.end_s + _GRACE_S) & (end_s >= stretch.start_s)
        hits = np.flatnonzero(sounding & right & (within if stretch.label in _SUDDEN else True))
        first = hits[raised_s[hits].argmin()] if len(hits) else None
        if first is not None and stretch.status == DUE and within[first]:
            verdicts[first] = NEEDED
        delay_s = np.nan if first is None else max(raised_s[first] - stretch.start_s, 0)
        others = raised_s[within & (raised_s >= stretch.start_s)] - stretch.start_s
        reason = "" if first is None else alarms.reason.iloc[first]
        any_delay_s = np.fmin.reduce(others, initial=delay_s)
        rows.append((stretch.label, stretch.cause, stretch.status, stretch.start_s, delay_s, any_delay_s, reason))
    episodes = pd.DataFrame(rows, columns=["label", "cause", "status", "start_s", "delay_s", "any_delay_s", "reason"])
    episodes["in_time"] = episodes.delay_s <= episodes.label.map(DEADLINE_S)
    return Outcome(episodes, alarms.assign(verdict=verdicts, met=met))


_SUDDEN = ("disconnection", "obstruction", "flow_sensor_fault", "signal_lost", "circuit_water")
