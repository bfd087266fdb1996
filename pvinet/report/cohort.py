"""The page of a batch."""

from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pvinet import style
from pvinet.pipeline.summary import NOTICE
from pvinet.report import words
from pvinet.report.html import svg, write_page
from rulebased.labels import KINDS

_INDICES = {"asynchrony_index": "Asynchrony index", "trigger_fault_index": "Trigger faults alone"}


def write_cohort_page(table: pd.DataFrame, path: Path) -> None:
    """From the rows of `cohort.csv`. Each recording links to the report in its folder."""
    scored = table[table["status"] == "scored"]
    counted = [name.removesuffix("_count") for name in table if name.endswith("_count")]
    labels = [label for label in counted if label not in KINDS and f"{label}_percent" in table]
    shares = scored[[f"{label}_percent" for label in (*_INDICES, *labels)]].astype(float) if len(scored) else None
    write_page(
        "cohort.html",
        path,
        notice=NOTICE,
        scored=[row | _highlights(row, labels) for row in scored.to_dict("records")],
        failed=table[table["status"] != "scored"].to_dict("records"),
        headline=_headline(scored, len(table)) if len(scored) else [],
        figure=None if shares is None else svg(_plot_shares(shares), "Interactions in each recording"),
    )


def _highlights(row: dict[Any, Any], labels: list[str]) -> dict[str, str]:
    label = max(labels, key=lambda label: row[f"{label}_count"])
    commonest = f"{words.title(label)} ({words.percent(row[f'{label}_percent'])})" if row[f"{label}_count"] else "–"
    return {"commonest": commonest, "link": f"./{quote(row['folder'], errors='surrogateescape')}/report.html"}


def _headline(scored: pd.DataFrame, listed: int) -> list[tuple[str, str, str]]:
    index = scored["asynchrony_index_percent"].astype(float).dropna()
    scored_s, duration_s = scored["scored_s"].sum(), scored["duration_s"].sum()
    spread = f"median; range {words.percent(index.min())} to {words.percent(index.max())}" if len(index) else ""
    alarms = words.count(scored["alarms"].sum(), "alarm")
    return [
        ("Recordings scored", f"{len(scored):,}", f"of {listed:,}"),
        ("Time scored", words.duration(scored_s), f"{words.percent(100 * scored_s / duration_s)} of their length"),
        ("Breaths", f"{scored['scored_breaths'].sum():,}", f"and {alarms}"),
        ("Asynchrony index", words.percent(index.median() if len(index) else None), spread),
    ]


def _plot_shares(shares: pd.DataFrame) -> Figure:
    """A dot for each recording, and a stroke at the median."""
    rows = shares.shape[1]
    figure, (axis,) = style.fixed_figure((10, 0.55 + 0.33 * rows), (1.75, 0.2, 0.5, 0.05))
    # The same for every row, so that a recording keeps its height.
    heights = np.random.default_rng(0).uniform(-0.2, 0.2, len(shares))
    names = []
    for row, (column, values) in enumerate(shares.items()):
        label = str(column).removesuffix("_percent")
        names.append(_INDICES.get(label) or style.plain(words.title(label)))
        colour = style.interaction_colour(label)
        axis.plot(values, row + heights, "o", color=colour, alpha=0.65, markersize=5.5, markeredgewidth=0)
        if values.notna().any():
            axis.plot([values.median()] * 2, [row - 0.36, row + 0.36], color=style.INK, linewidth=1.6)
    axis.set(xlim=(-1.5, 101.5), ylim=(rows - 0.5, -0.5), xticks=range(0, 101, 20))
    axis.set_xlabel("% of inflations (the two indices) or of breaths")
    axis.set_yticks(range(rows), names, color=style.INK)
    return figure
