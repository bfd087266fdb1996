"""What each analysis hands to its command and to the report."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from pvinet import tables
from pvinet.io.writing.files import replacing
from pvinet.style import save_figure


@dataclass(frozen=True, eq=False)
class Analysis:
    """Findings in plain sentences, tables by the stem of their file, and one figure."""

    title: str
    findings: tuple[str, ...]
    tables: dict[str, pd.DataFrame]
    figure: Figure

    @property
    def table(self) -> pd.DataFrame:
        """The main table."""
        return next(iter(self.tables.values()))

    def save(self, folder: str | Path) -> list[Path]:
        """Write each table as CSV, and the figure as PNG under the main table's name. Gives the paths."""
        paths = [Path(folder, f"{stem}.csv") for stem in self.tables]
        for path, table in zip(paths, self.tables.values(), strict=True):
            # Times keep their milliseconds however long the recording; the rest may be in volts or in litres.
            times = {name: table[name].round(3).astype(object) for name in table.filter(regex="^(start|peak|end)_s$")}
            with replacing(path) as scratch:
                table.assign(**times).to_csv(scratch, index=False, float_format="%.5g", lineterminator="\n")
        paths.append(paths[0].with_suffix(".png"))
        save_figure(self.figure, paths[-1])
        return paths


def with_clock(table: pd.DataFrame, start_time: datetime | None) -> pd.DataFrame:
    """Add `time`, as in the tables of `pvinet score`, if the recording has a clock."""
    clocked = tables.with_clock({"start_s": table["start_s"].to_numpy(float)}, start_time)
    return table.assign(**clocked)
