"""The plots of a series' variability."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from pvinet import style
from pvinet.physiology.variability import FEWEST_FOR_DFA, Floats, dfa, fluctuations, poincare


def plot_variability(values: Floats, name: str, title: str) -> Figure:
    """The series, its Poincaré plot and its DFA."""
    figure, (series, pairs, scaling) = style.new_figure(1, 3, size_in=(12, 4), title=title)
    series.plot(values, ".", markersize=2, rasterized=True)
    series.set(xlabel="Row", ylabel=style.plain(name))
    plot_poincare(pairs, values, name)
    scales, sizes = fluctuations(values, np.array([2.0]))
    scaling.set(xlabel="Scale (values)", ylabel="Fluctuation")
    if np.isfinite(sizes).any():
        scaling.loglog(scales, sizes, "o-", markersize=4)
        scaling.tick_params(which="minor", labelbottom=False)
        scaling.set_title(f"DFA exponent {dfa(values):.2f}", fontsize=10)
    else:
        scaling.set_axis_off()
        scaling.set_title(f"DFA needs {FEWEST_FOR_DFA} values that vary", fontsize=10)
    return figure


def plot_poincare(axis: Axes, values: Floats, name: str) -> None:
    """Each value against the next, with the ellipse of one SD1 and one SD2."""
    axis.plot(values[:-1], values[1:], ".", markersize=3, alpha=0.6, rasterized=True)
    axis.set(xlabel=f"This {style.plain(name)}", ylabel=f"Next {style.plain(name)}")
    sd1, sd2, _ = poincare(values)
    if np.isfinite(sd1):
        middle = float(values[np.isfinite(values)].mean())
        axis.add_patch(
            Ellipse((middle, middle), 2 * sd2, 2 * sd1, angle=45, fill=False, color=style.VERMILION, zorder=3)
        )
        axis.set_title(f"SD1 {sd1:.3g}, SD2 {sd2:.3g}", fontsize=10)
        axis.set_aspect("equal")
