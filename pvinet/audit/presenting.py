"""What the parts of the audit share in showing their results: words for numbers, a time axis, and saving."""

import math
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pvinet.io.writing.files import as_cell
from pvinet.physiology.analysis import Analysis, with_clock

# More points than this only thicken a line.
_MOST_POINTS = 400


class AuditPart(Analysis):
    """An analysis whose tables hold text from the user's files, and counts too large to round."""

    def save(self, folder: str | Path) -> list[Path]:
        tables = {stem: _as_cells(table) for stem, table in self.tables.items()}
        return Analysis(self.title, self.findings, tables, self.figure).save(folder)


def _as_cells(table: pd.DataFrame) -> pd.DataFrame:
    others = table.columns.difference(["start_s", "end_s"])
    cells = table.copy()
    cells[others] = table[others].map(_cell)
    return cells.rename(columns=as_cell)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{round(value, 4) + 0.0:.12g}"
    return as_cell(value) if isinstance(value, str) else str(value)


def clocked(table: pd.DataFrame, start_time: datetime | None) -> pd.DataFrame:
    """Add the clock `time` of each row's start, or of its end if the start is unknown."""
    known = table.assign(start_s=table["start_s"].fillna(table["end_s"]))
    return with_clock(known, start_time).assign(start_s=table["start_s"]).reset_index(drop=True)


def duration(seconds: float) -> str:
    """
    >>> duration(45), duration(600), duration(9000)
    ('45 s', '10 min', '2.5 h')
    """
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def counted(number: float, noun: str, plural: str = "") -> str:
    """
    >>> counted(1, "alarm"), counted(1200, "gas", "gases")
    ('1 alarm', '1,200 gases')
    """
    return f"{number:,.0f} {noun if number == 1 else plural or noun + 's'}"


@dataclass(frozen=True)
class TimeAxis:
    """Minutes or hours from the start, as suits a span of time."""

    start_s: float
    end_s: float

    @property
    def unit_s(self) -> int:
        return 60 if self.end_s - self.start_s < 3 * 3600 else 3600

    def label(self, axis: Axes) -> None:
        axis.set_xlabel(f"{'Minutes' if self.unit_s == 60 else 'Hours'} from the start")
        axis.set_xlim(self.start_s / self.unit_s, max(self.end_s, self.start_s + 1) / self.unit_s)

    def trend(
        self, axis: Axes, table: pd.DataFrame, column: str, colour: str, label: str, dashed: bool = False
    ) -> None:
        """Draw a column against `time_s`: medians and quartiles of short periods, with breaks where there are none."""
        rows = table[["time_s", column]].dropna()
        if rows.empty:
            return
        usual_s = float(np.median(np.diff(rows["time_s"]))) if len(rows) > 1 else 1.0
        period_s = max((self.end_s - self.start_s) / _MOST_POINTS, 3 * usual_s, 1.0)
        periods = rows[column].groupby((rows["time_s"] // period_s).astype(int))
        quartiles = periods.quantile(np.array([0.25, 0.5, 0.75])).unstack()
        every = np.arange(quartiles.index[0], quartiles.index[-1] + 1)
        low, middle, high = quartiles.reindex(every).to_numpy().repeat(2, axis=0).T
        # `Axes.stairs` draws the same, but takes a tenth of a second to find each line's extent.
        steps = np.column_stack([every, every + 1]).ravel() * period_s / self.unit_s
        axis.plot(steps, middle, "--" if dashed else "-", color=colour, linewidth=1, label=label)
        if not dashed:
            axis.fill_between(steps, low, high, color=colour, alpha=0.2, linewidth=0)


def legend(axis: Axes) -> None:
    """Name the lines above the plot, where the names hide nothing."""
    if axis.get_legend_handles_labels()[0]:
        axis.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=5, frameon=False, fontsize=9, borderpad=0)
