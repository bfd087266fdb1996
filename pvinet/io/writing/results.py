"""The folder of a result: three tables and a summary, written and opened again."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pvinet import tables
from pvinet.errors import PvinetError
from pvinet.io.writing.folder import wait_until_whole
from pvinet.io.writing.ownership import SUMMARY_FILE
from pvinet.recording import Recording
from pvinet.tables import Scored

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
# A result may be replaced while its tables are being read. A monitor renews its summary too, so there is a limit.
_MOST_READINGS = 3


def summary_text(summary: dict[str, Any]) -> str:
    return json.dumps(summary, indent=2) + "\n"


def save_scored(scored: Scored, folder: Path) -> None:
    """Write the tables and the summary into the draft of a result."""
    (folder / SUMMARY_FILE).write_text(summary_text(scored.summary), "utf-8")
    for name in tables.NAMES:
        getattr(scored, name).to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")


def load_scored(folder: Path, recording: Recording | None = None, clock: bool = True) -> Scored:
    """Open a folder that `pvinet score` or `Result.save` wrote. Without the `clock` column it takes half as long."""
    try:
        for _ in range(_MOST_READINGS):
            summary = _read_summary(folder)
            frames = [_read_table(folder / f"{name}.csv", clock) for name in tables.NAMES]
            if summary == _read_summary(folder):
                break
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise PvinetError(
            f"Cannot load a result from {folder}: {error}. Give a folder that `pvinet score` wrote."
        ) from error
    return Scored(*frames, summary=summary, recording=recording)  # type: ignore[misc]


def _read_summary(folder: Path) -> dict[str, Any]:
    wait_until_whole(folder)
    summary = json.loads((folder / SUMMARY_FILE).read_bytes())
    if summary["format_version"] > FORMAT_VERSION:
        raise PvinetError("it was written by a newer pvinet, so upgrade")
    return summary


def _read_table(path: Path, clock: bool) -> "pd.DataFrame":
    import pandas as pd

    columns = None if clock else lambda name: name != "time"
    table = pd.read_csv(path, usecols=columns, dtype=dict.fromkeys(tables.TEXT_COLUMNS, "str"))
    if table.empty:
        return table.astype({name: float for name in table if name not in tables.TEXT_COLUMNS})
    return table
