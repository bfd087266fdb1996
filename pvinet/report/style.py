"""One look for every plot: colours that colour-blind readers can tell apart, and figures made without pyplot.

Nothing here touches matplotlib's global settings, so pvinet neither restyles a user's own plots nor opens a window.
"""

from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pvinet.files import replacing

# Okabe and Ito's palette (Color Universal Design, 2008).
BLACK = "#000000"
ORANGE = "#E69F00"
SKY = "#56B4E9"
GREEN = "#009E73"
YELLOW = "#F0E442"
BLUE = "#0072B2"
VERMILION = "#D55E00"
PURPLE = "#CC79A7"
GREY = "#8C8C8C"
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK, YELLOW)

PRESSURE = BLUE
FLOW = GREEN
VOLUME = PURPLE
EFFORT = VERMILION
INFLATION = SKY
EXCLUDED = GREY

KIND_COLOURS = {"triggered": BLUE, "backup": ORANGE, "unassisted": GREEN}

# Nine classes outnumber the palette: the ninth is Paul Tol's wine. Plots should name a class as well as colour it.
INTERACTION_COLOURS = {
    "late_trigger": ORANGE,
    "early_trigger": PURPLE,
    "failed_trigger": VERMILION,
    "false_trigger": YELLOW,
    "multiple_trigger": BLACK,
    "early_cycling": SKY,
    "late_cycling": BLUE,
    "expiratory_work": GREEN,
    "work_shifting": "#882255",
}


def new_figure(
    rows: int = 1, columns: int = 1, *, size_in: tuple[float, float] | None = None, title: str = "", **subplots: Any
) -> tuple[Figure, list[Axes]]:
    """A figure and its axes, row by row. `title` is shown as typed; other keywords go to `Figure.subplots`."""
    figure = Figure(figsize=size_in or (10, 1 + 1.9 * rows), dpi=110, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **subplots).flat)
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
        axis.grid(color="#E8E8E8", linewidth=0.6)
        axis.set_axisbelow(True)
        axis.set_prop_cycle(color=PALETTE)
        axis.tick_params(labelsize=9)
    if title:
        figure.suptitle(plain(title), x=0.01, horizontalalignment="left", fontweight="bold")
    return figure, axes


def plain(text: str) -> str:
    """A user's text for a title, label or legend. Unescaped, matplotlib reads `$...$` as a formula."""
    return text.replace("$", r"\$")


def save_figure(figure: Figure, path: Path) -> None:
    """Write a figure atomically, in the format that the path's suffix names."""
    with replacing(path) as scratch:
        figure.savefig(scratch)
