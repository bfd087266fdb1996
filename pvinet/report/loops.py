"""Composite pressure-volume and flow-volume loops for each kind of breath."""

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from pvinet import style
from pvinet.report import words
from pvinet.report.excerpts import Excerpt, Excerpts, Span
from rulebased.labels import KINDS, RATE_HZ

# More loops than this only darken the cloud.
_MOST_LOOPS = 200
_POINTS_PER_HALF = 50


def sample_breaths(breaths: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """For each kind that occurs, scored breaths spread evenly through the table."""
    edges = breaths[["start_s", "expiration_initiation_start_s", "end_s"]]
    usable = (breaths["artefact"] == 0) & (edges.iloc[:, 1] > edges["start_s"])
    samples = {}
    for kind in KINDS:
        rows = np.flatnonzero(usable & (breaths["kind"] == kind))
        if len(rows):
            samples[kind] = edges.iloc[rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_LOOPS)).astype(int)]]
    return samples


def spans_to_read(samples: dict[str, pd.DataFrame]) -> list[Span]:
    return [(start_s, end_s) for sample in samples.values() for start_s, _, end_s in sample.to_numpy()]


def loop(excerpt: Excerpt, outflow_s: float) -> np.ndarray:
    """Pressure, flow and volume (mL) of a cycle. Each half gets the same number of points, so that loops align."""
    samples, known = np.arange(len(excerpt.flow)), np.isfinite(excerpt.pressure + excerpt.flow)
    if not known.any():
        return np.full((3, 2 * _POINTS_PER_HALF), np.nan)
    pressure, flow = (np.interp(samples, samples[known], signal[known]) for signal in excerpt[1:])
    volume = (np.cumsum(flow) - flow / 2) * 1000 / 60 / RATE_HZ
    turn, share = outflow_s * RATE_HZ - excerpt.start, np.linspace(0, 1, _POINTS_PER_HALF)
    # Most of an expiration happens at its start.
    at = np.concatenate([share * turn, turn + share**2 * (len(flow) - 1 - turn)])
    return np.array([np.interp(at, samples, signal) for signal in (pressure, flow, volume)])


def plot_loops(samples: dict[str, pd.DataFrame], excerpts: Excerpts) -> Figure:
    """A column for each kind: single loops faint, their median bold. All columns have the same scales."""
    loops = {
        kind: np.array([loop(excerpts[start_s, end_s], outflow_s) for start_s, outflow_s, end_s in sample.to_numpy()])
        for kind, sample in samples.items()
    }
    columns = len(loops)
    if columns == 1:
        figure, axes = style.fixed_figure((10, 3.9), (0.65, 0.15, 0.45, 0.3), 1, 2, wspace=0.2)
    else:
        figure, axes = style.fixed_figure((10, 7.6 - 0.7 * columns), (0.65, 0.15, 0.45, 0.3), 2, columns, hspace=0.27)
    limits = _limits(list(loops.values()))
    names = ("Pressure (mbar)", "Flow (L/min)", "Volume (mL)")
    for column, (kind, cycles) in enumerate(loops.items()):
        colour, median = style.KIND_COLOURS[kind], np.nanmedian(cycles, axis=0)
        for axis, (x, y) in ((axes[column], (0, 2)), (axes[columns + column], (2, 1))):
            lines = list(cycles[:, [x, y]].transpose(0, 2, 1))
            alpha = min(1.6 / len(cycles) ** 0.5, 0.5)
            axis.add_collection(LineCollection(lines, color=colour, alpha=alpha, linewidth=0.7, rasterized=True))
            axis.plot(median[x], median[y], color=style.INK, linewidth=1.7, zorder=3)
            axis.set(xlim=limits[x], ylim=limits[y], xlabel=names[x], ylabel="" if column else names[y])
            axis.locator_params(nbins=5)
        heading = f"{kind.capitalize()} ({words.count(len(cycles), 'loop')})"
        axes[column].set_title(heading, loc="left", y=1, fontsize=10, fontweight="bold", color=style.INK)
    return figure


def _limits(loops: list[np.ndarray]) -> np.ndarray:
    """For each signal, a range that holds nearly all loops of every kind: one wild breath must not shrink the rest."""
    low = np.min([np.nanpercentile(cycles.min(axis=2), 4, axis=0) for cycles in loops], axis=0).clip(max=0)
    high = np.max([np.nanpercentile(cycles.max(axis=2), 96, axis=0) for cycles in loops], axis=0)
    margin = 0.08 * (high - low) + 0.1
    return np.column_stack([low - margin, high + margin])
