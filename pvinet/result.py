"""A scored recording, in memory and on disk."""

import json
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pvinet import tables
from pvinet.errors import PvinetError
from pvinet.files import replacing
from pvinet.recording import Recording
from pvinet.scoring import SUMMARY_FILE, summary_text
from pvinet.summary import FORMAT_VERSION

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What `pvinet.score` found. The tables and the summary are those of the output files.

    Attributes:
        breaths: One row per cycle.
        events: Inflations, efforts, interactions and excluded time.
        alarms: One row per alarm episode.
        summary: Counts, rates, indices, and how they were obtained.
        recording: The signals, unless the result was loaded without them.
    """

    breaths: pd.DataFrame
    events: pd.DataFrame
    alarms: pd.DataFrame
    summary: dict[str, Any]
    recording: Recording | None = None

    def plot(
        self, kind: str = "waveforms", *, start_s: float | None = None, duration_s: float | None = None
    ) -> "Figure":
        """One of the report's figures; by default the waveforms with their findings, from `start_s` on."""
        from pvinet.report.plots import plot_result

        return plot_result(self, kind, start_s, duration_s)

    def save(self, folder: str | Path, *, report: bool = False) -> None:
        """Write `breaths.csv`, `events.csv`, `alarms.csv` and `summary.json`, and `report.html` if asked."""
        folder = Path(folder)
        with ExitStack() as stack:
            stack.enter_context(replacing(folder / SUMMARY_FILE)).write_text(summary_text(self.summary), "utf-8")
            for name in tables.NAMES:
                scratch = stack.enter_context(replacing(folder / f"{name}.csv"))
                getattr(self, name).to_csv(scratch, index=False, lineterminator="\n")
        if report:
            from pvinet.report.page import write_report

            write_report(self, folder / "report.html")

    def __repr__(self) -> str:
        name, index = self.summary["input"]["name"], self.summary["asynchrony_index_percent"]
        asynchrony = "" if index is None else f", asynchrony index {index:.0f}%"
        return f"<Result of {name!r}: {len(self.breaths)} breaths{asynchrony}, {len(self.alarms)} alarms>"


def load(folder: str | Path, recording: Recording | None = None) -> Result:
    """Open a folder that `pvinet score` or `Result.save` wrote. Plots of waveforms need the `recording` too."""
    folder = Path(folder)
    try:
        summary = json.loads((folder / SUMMARY_FILE).read_bytes())
        if summary["format_version"] > FORMAT_VERSION:
            raise PvinetError("it was written by a newer pvinet, so upgrade")
        frames = [_read_table(folder / f"{name}.csv") for name in tables.NAMES]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise PvinetError(
            f"Cannot load a result from {folder}: {error}. Give a folder that `pvinet score` wrote."
        ) from error
    return Result(*frames, summary=summary, recording=recording)  # type: ignore[misc]


def _read_table(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path, dtype=dict.fromkeys(tables.TEXT_COLUMNS, "str"))
    if table.empty:
        return table.astype({name: float for name in table if name not in tables.TEXT_COLUMNS})
    return table
