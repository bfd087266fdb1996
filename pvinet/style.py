"""One look for every plot: colours that colour-blind readers can tell apart, and figures made without pyplot.

Nothing here touches matplotlib's global settings, so pvinet neither restyles a user's own plots nor opens a window.
"""

import io
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pvinet.io.writing.files import replacing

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
INK = "#1F2933"
MUTED = "#5F6B76"
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK, YELLOW)

PRESSURE = BLUE
FLOW = GREEN
VOLUME = PURPLE
EFFORT = VERMILION
INFLATION = SKY
EXCLUDED = GREY

KIND_COLOURS = {"triggered": BLUE, "backup": ORANGE, "unassisted": GREEN}

# Nine classes outnumber the palette: wine and olive are Paul Tol's. Plots should name a class as well as colour it.
INTERACTION_COLOURS = {
    "late_trigger": ORANGE,
    "early_trigger": PURPLE,
    "failed_trigger": VERMILION,
    "false_trigger": "#999933",
    "multiple_trigger": BLACK,
    "early_cycling": SKY,
    "late_cycling": BLUE,
    "expiratory_work": GREEN,
    "work_shifting": "#882255",
}


class _NotebookFigure(Figure):
    """IPython learns to show figures only when pyplot is imported. This one shows itself."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def new_figure(
    rows: int = 1, columns: int = 1, *, size_in: tuple[float, float] | None = None, title: str = "", **subplots: Any
) -> tuple[Figure, list[Axes]]:
    """A figure and its axes, row by row. `title` is shown as typed; other keywords go to `Figure.subplots`."""
    figure = _NotebookFigure(figsize=size_in or (10, 1 + 1.9 * rows), dpi=110, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **subplots).flat)
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
        axis.grid(color="#E8E8E8", linewidth=0.6)
        axis.set_axisbelow(True)
        axis.set_prop_cycle(color=PALETTE)
        axis.spines[["left", "bottom"]].set_color("#C5CCD3")
        axis.tick_params(labelsize=9, labelcolor=MUTED, color="#C5CCD3")
        for label in (axis.xaxis.label, axis.yaxis.label):
            label.set(fontsize=9, color=INK)
    if title:
        figure.suptitle(plain(title), x=0.01, horizontalalignment="left", fontweight="bold")
    return figure, axes


def fixed_figure(
    size_in: tuple[float, float],
    margins_in: tuple[float, float, float, float],
    rows: int = 1,
    columns: int = 1,
    **grid: Any,
) -> tuple[Figure, list[Axes]]:
    """As `new_figure`, with margins (left, right, bottom, top) given: laying out takes longer than drawing does."""
    (width, height), (left, right, bottom, top) = size_in, margins_in
    figure = _NotebookFigure(figsize=size_in, dpi=110)
    figure.set_layout_engine("none")
    edges = {"left": left / width, "right": 1 - right / width, "bottom": bottom / height, "top": 1 - top / height}
    axes = list(figure.subplots(rows, columns, squeeze=False, gridspec_kw=edges | grid).flat)
    for axis in axes:
        axis.spines[["top", "right", "left"]].set_visible(False)
        axis.spines["bottom"].set(color="#C5CCD3", linewidth=0.8)
        axis.tick_params(labelsize=9, labelcolor=MUTED, color="#C5CCD3", left=False, pad=2)
        axis.grid(axis="y", color="#E9ECEF", linewidth=0.7)
        axis.set_axisbelow(True)
        axis.locator_params(nbins=3, steps=[1, 2, 5, 10])
        for label in (axis.xaxis.label, axis.yaxis.label):
            label.set(fontsize=9, color=MUTED)
    return figure, axes


def name_panel(figure: Figure, axis: Axes, title: str, unit: str) -> None:
    """A panel's name and unit, level, in the figure's left margin."""
    box = axis.get_position()
    middle, line = box.y0 + box.height / 2, 0.08 / figure.get_figheight()
    x = 0.04 / figure.get_figwidth()
    figure.text(x, middle + line, title, fontsize=9, color=INK, fontweight="bold", va="center")
    figure.text(x, middle - line, unit, fontsize=9, color=MUTED, va="center")


def interaction_colour(label: str) -> str:
    """Classes that a fine-tuned model adds are grey."""
    return INTERACTION_COLOURS.get(label, MUTED)


def plain(text: str) -> str:
    """A user's text for a title, label or legend. Unescaped, matplotlib reads `$...$` as a formula."""
    return text.replace("$", r"\$")


def save_figure(figure: Figure, path: Path) -> None:
    """Write a figure atomically, in the format that the path's suffix names."""
    with replacing(path) as scratch:
        figure.savefig(scratch)
