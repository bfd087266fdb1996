"""The page of a batch."""

import math
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from pvinet import style
from pvinet.pipeline.summary import NOTICE
from pvinet.report import words
from pvinet.report.html import write_page
from pvinet.report.study.measures import Measure, trust_level
from pvinet.report.study.pooling import Member, Patient, Study

# The table has these, but nobody compares groups by them.
_NOT_DRAWN = ("scored_min", "breaths", "index", "checked_index")
_ROUND_TOPS = (1, 2, 3, 4, 5, 6, 8, 10)


def write_cohort_page(study: Study, path: Path) -> None:
    """The study's table, a named dot for each patient, and links to the reports of the recordings."""
    colours = {group: style.PALETTE[index % len(style.PALETTE)] for index, group in enumerate(study.groups)}
    drawn = [measure for measure in study.shown if measure.key not in _NOT_DRAWN]
    write_page(
        "cohort.html",
        path,
        notice=NOTICE,
        study=study,
        colours=colours,
        headline=_headline(study) if study.scored else [],
        ranks={group: _ranked(patients) for group, patients in study.groups.items()},
        strips=[strip for measure in drawn if (strip := _strip(study, measure))],
        scored=[_row(member) for member in study.scored],
        failed=[member for member in study.members if not member.summary],
    )


def _headline(study: Study) -> list[tuple[str, str, str]]:
    index = [value for patient in study.everyone if not math.isnan(value := patient.values["index"])]
    spread = f"median; range {words.percent(min(index))} to {words.percent(max(index))}" if index else ""
    rows = [_row(member) for member in study.scored]
    scored_s, breaths, alarms = (sum(row[name] for row in rows) for name in ("scored_s", "scored_breaths", "alarms"))
    return [
        ("Patients", f"{len(study.everyone):,}", words.count(len(study.groups), "group")),
        (
            "Time scored",
            words.duration(scored_s),
            f"in {len(rows):,} of {words.count(len(study.members), 'recording')}",
        ),
        ("Breaths", f"{breaths:,}", f"and {words.count(alarms, 'alarm')}"),
        ("Asynchrony index", words.percent(float(np.median(index)) if index else None), spread),
    ]


def _ranked(patients: list[Patient]) -> list[dict[str, Any]]:
    """The patients that have an index, the highest first. Only a single recording's checked index has an interval."""
    rows = []
    for patient in patients:
        if not math.isnan(index := patient.values["index"]):
            checked = patient.values["checked_index"]
            own = patient.members[0].summary.get("checked_index") if len(patient.members) == 1 else None
            found = own or (None if math.isnan(checked) else {"percent": checked})
            rows.append({"patient": patient, "index": index, "checked": found, "link": _link(patient.members[0])})
    return sorted(rows, key=lambda row: -row["index"])


def _strip(study: Study, measure: Measure) -> dict[str, Any] | None:
    """One measure: per group the dots and the median, as percent of a round axis. None if it is zero throughout."""
    values = np.array([patient.values[measure.key] for patient in study.patients])
    if (highest := np.nanmax(values)) <= 0:
        return None
    power = 10 ** math.floor(math.log10(highest))
    top = next(step * power for step in _ROUND_TOPS if step * power >= highest * (1 - 1e-9))
    lanes = {}
    for group, patients in study.groups.items():
        known = [(patient, value) for patient in patients if not math.isnan(value := patient.values[measure.key])]
        dots = [
            {
                "name": each.name,
                "text": measure.text(value),
                "at": 100 * max(value, 0) / top,
                "link": _link(each.members[0]),
            }
            for each, value in known
        ]
        lanes[group] = {"dots": dots, "median": np.median([100 * max(v, 0) / top for _, v in known]) if known else None}
    return {"measure": measure, "top": f"{top:,.10g}", "lanes": lanes}


def _row(member: Member) -> dict[str, Any]:
    summary = member.summary
    label, rates = max(summary["interactions"].items(), key=lambda item: item[1]["count"])
    share = words.percent(100 * rates["count"] / max(summary["scored_breaths"], 1))
    return summary | {
        "member": member,
        "link": _link(member),
        "commonest": f"{words.title(label)} ({share})" if rates["count"] else "–",
        "alarms": sum(each["count"] for each in summary["alarms"].values()),
        "trust": trust_level(summary),
    }


def _link(member: Member) -> str:
    return f"./{quote(member.folder.name, errors='surrogateescape')}/report.html"
