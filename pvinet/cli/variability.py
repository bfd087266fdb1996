"""`pvinet variability`: Poincaré, DFA and entropy of a table's column."""

import math
from pathlib import Path
from typing import Annotated

import typer

from pvinet.cli.analyses import deliver
from pvinet.errors import PvinetError


def variability(
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="breaths.csv, emg.csv or any table, in time order.")],
    column: Annotated[
        str, typer.Option(metavar="NAME", help="A column of numbers. duration_s gives end_s less start_s.")
    ],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Also write a table and a plot here.")] = None,
) -> None:
    """Measure the variability of a column: Poincaré, DFA, multifractal width and entropies."""
    import numpy as np
    import pandas as pd

    from pvinet.io import parse_numbers, read_table
    from pvinet.io.writing.files import as_cell
    from pvinet.physiology.variability import measure_variability

    cells = read_table(table, expected=[column, "start_s", "end_s"])
    if column in cells:
        values = parse_numbers(cells[column]).to_numpy()
    elif column == "duration_s" and {"start_s", "end_s"} <= set(cells):
        values = (parse_numbers(cells["end_s"]) - parse_numbers(cells["start_s"])).round(6).to_numpy()
    else:
        raise PvinetError(f"{table.name} has no column {column!r}. Choose from: {', '.join(map(repr, cells))}.")
    # In `breaths.csv` these cycles are left out of every index.
    if {"artefact", "start_s", "kind"} <= set(cells) and column != "artefact":
        values = np.where(parse_numbers(cells["artefact"]) == 1, np.nan, values)
    figures = measure_variability(values)
    if figures["count"] < 3:
        raise PvinetError(f"Column {column!r} has {figures['count']} numbers. Variability needs 3, and DFA 100.")
    lines = tuple(
        f"{name:<22}{'undefined: too few or too constant values' if math.isnan(value) else f'{value:.6g}'}"
        for name, value in figures.items()
    )
    if out is None:
        typer.echo("\n".join(lines))
        return
    from pvinet.physiology.analysis import Analysis
    from pvinet.physiology.variability_plot import plot_variability

    tables = {"variability": pd.DataFrame([{"series": as_cell(column), **figures}])}
    figure = plot_variability(values, column, f"Variability: {table.stem}")
    deliver(Analysis("Variability", lines, tables, figure), table, out)
