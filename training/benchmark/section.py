"""What a part of the benchmark is given, and what it gives back."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REFERENCE_FOLDER = "reference-plots"


@dataclass(frozen=True)
class Settings:
    """How to run a part.

    Attributes:
        model: An ONNX file or `models:/name@alias`; None for the bundled model.
        data: The folder of real reference sets, if there is one.
        quick: Take seconds, to show that the part works. The figures then mean little.
        scratch: An empty folder that is deleted afterwards.
    """

    model: str | None
    data: Path | None
    quick: bool
    scratch: Path


@dataclass(frozen=True)
class Section:
    """What one part of the benchmark found. It becomes a page.

    Attributes:
        title: The page's title.
        markdown: The text under it, with headings of the third level or lower. Links start from `docs/`.
        metrics: For MLflow and the overview. Names hold letters, digits and `_-./`; MLflow gets the part's name first.
        figures: By file stem. `![Caption](stem.png)` places one in the text; the others follow the text.
        reference_plots: Figures of recordings that are not ours to pass on. They go to `REFERENCE_FOLDER` alone:
            not on the page, and not to MLflow.
    """

    title: str
    markdown: str
    metrics: dict[str, float] = field(default_factory=dict)
    figures: dict[str, "Figure"] = field(default_factory=dict)
    reference_plots: dict[str, "Figure"] = field(default_factory=dict)
