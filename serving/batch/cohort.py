"""`cohort.csv`: one row for each recording of a batch."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pvinet.io.writing.files import as_cell, write_text
from serving.batch.jobs import Outcome
from serving.batch.listing import Entry

_COPIED = (
    *("population", "duration_s", "scored_s", "breaths", "scored_breaths", "scored_inflations", "efforts"),
    *("asynchrony_index_percent", "trigger_fault_index_percent"),
)


def cohort_table(entries: Sequence[Entry], outcomes: Mapping[str, Outcome]) -> pd.DataFrame:
    """The rows in the order listed. Cells keep their types, so counts stay whole beside a failed row's blanks."""
    rows = []
    for entry in entries:
        outcome = outcomes.get(entry.folder_name, Outcome())
        not_run = "waiting" if entry.included else "left out"
        status = "failed" if outcome.error else "scored" if outcome.summary else not_run
        own = {"recording": entry.listed, "folder": entry.folder_name, "status": status, "error": outcome.error}
        given = {"weight_kg": entry.scoring.weight_kg, "tube_mm": entry.scoring.tube_mm}
        rows.append(own | entry.carried | own | given | (_figures(outcome) if outcome.summary else {}))
    return pd.DataFrame(rows, dtype=object)


def write_cohort(table: pd.DataFrame, path: Path) -> bool:
    """Write it so that a spreadsheet runs nothing that a file name or a manifest holds. Says whether it changed."""
    guarded = table.apply(lambda column: column.map(_cell)).rename(columns=as_cell)
    text = guarded.to_csv(index=False, lineterminator="\n")
    is_changed = not path.is_file() or path.read_bytes() != text.encode()
    write_text(path, text)
    return is_changed


def _cell(value: object) -> str:
    if not isinstance(value, str):
        return "" if pd.isna(value) else str(value)
    # A file name need not be valid UTF-8, and a bare carriage return would start a row.
    return as_cell(value.encode(errors="replace").decode()).replace("\r", " ")


def _figures(outcome: Outcome) -> dict[str, Any]:
    summary, trust = outcome.summary, outcome.summary.get("trust", {})
    row = {"start_time": summary["input"]["start_time"], **{name: summary[name] for name in _COPIED}}
    row |= {f"{label}_s": seconds for label, seconds in summary["excluded_s"].items()}
    for label, rates in (summary["kinds"] | summary["interactions"]).items():
        row |= {f"{label}_count": rates["count"], f"{label}_percent": rates["percent_of_breaths"]}
    row |= {f"median_{name}": value for name, value in outcome.medians.items()}
    row["alarms"] = sum(rates["count"] for rates in summary["alarms"].values())
    row |= {f"{label}_alarms": rates["count"] for label, rates in summary["alarms"].items()}
    return row | {
        "skipped_rows": summary["input"]["skipped_rows"],
        "notes": " ".join([*summary["warnings"], *summary["input"]["notes"]]),
        "detector": summary["options"]["detector"],
        "model_version": summary["model"] and summary["model"]["version"],
        "pvinet_version": summary["pvinet_version"],
        "trust": trust.get("level"),
        "trust_reasons": " ".join(trust.get("reasons", [])),
        **{f"period_{edge}": summary["period"][edge] for edge in ("start_s", "end_s") if "period" in summary},
        **_checked(summary.get("checked_index")),
    }


def _checked(checked: dict[str, Any] | None) -> dict[str, Any]:
    if not checked:
        return {}
    row = {"sampled_breaths": checked["breaths"]}
    for name, share in {"index": checked, **checked["classes"]}.items():
        row |= {f"checked_{name}_{part}": share[part] for part in ("percent", "low", "high")}
    return row
