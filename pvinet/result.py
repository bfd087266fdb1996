"""Scoring a whole recording, and what that gives."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from pvinet import shares
from pvinet.io.writing.folder import whole_result
from pvinet.io.writing.ownership import REPORT_FILE
from pvinet.io.writing.results import load_scored, save_scored
from pvinet.options import Moment, ScoreOptions, Selection
from pvinet.pipeline.offline import score_in_memory
from pvinet.recording import Recording
from pvinet.selection import edits_for
from pvinet.tables import Scored

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result(Scored):
    """What `pvinet.score` found. The tables and the summary are those of the output files.

    Attributes:
        breaths: One row per cycle.
        events: Inflations, efforts, interactions and excluded time.
        alarms: One row per alarm episode.
        summary: Counts, rates, indices, and how they were obtained.
        recording: The signals, unless the result was loaded without them.
    """

    def plot(
        self, kind: str = "waveforms", *, start_s: float | None = None, duration_s: float | None = None
    ) -> "Figure":
        """One of the report's figures; by default the waveforms with their findings, from `start_s` on."""
        from pvinet.report.plots import plot_result

        return plot_result(self, kind, start_s, duration_s)

    def save(self, folder: str | Path, *, report: bool = False) -> None:
        """Write `breaths.csv`, `events.csv`, `alarms.csv` and `summary.json`, and `report.html` if asked.

        Another result in the folder is replaced whole, with its report and exports. After an error it is as it was.
        """
        with whole_result(Path(folder), [REPORT_FILE] * report, keep_extras=True) as draft:
            save_scored(self, draft.folder)
            if report:
                from pvinet.report.page import write_report

                write_report(self, draft.folder / REPORT_FILE)

    def __repr__(self) -> str:
        name, index = self.summary["input"]["name"], self.summary["asynchrony_index_percent"]
        asynchrony = "" if index is None else f", asynchrony index {shares.percent(index)}"
        asynchrony += f", trust {self.summary['trust']['level']}" if "trust" in self.summary else ""
        return f"<Result of {name!r}: {len(self.breaths)} breaths{asynchrony}, {len(self.alarms)} alarms>"


def score(
    recording: Recording | str | Path,
    *,
    detector: str = "cnn",
    model: str | Path | None = None,
    population: str = "auto",
    weight_kg: float | None = None,
    tube_mm: float | None = None,
    thresholds: str | Path | None = None,
    alarms: str | Path | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    exclude: str | Path | None = None,
    labels: str | Path | None = None,
) -> Result:
    """Find the breaths, interactions and alarms of a recording.

    Args:
        recording: A `Recording`, or anything that `pvinet.read` takes.
        detector: `cnn` or `rules`.
        model: An ONNX file or `models:/name@alias`, in place of the bundled model.
        population: `neonatal` or `adult`. `auto` goes by weight, or else by the size of the first breaths.
        weight_kg: Body weight, for the tube's size and for values per kg.
        tube_mm: Inner diameter of the endotracheal tube.
        thresholds: A YAML file with changes to the rules' thresholds.
        alarms: A YAML file with changes to the alarm settings.
        start, end: The period to score, as seconds or clock times. The rows keep the times of the whole recording.
        exclude: A table of periods to leave out, with the columns `start`, `end` and `reason`.
        labels: An annotated set. Its labels correct their breaths, and its random sample gives the `checked_index`.

    >>> import pvinet
    >>> result = pvinet.score(pvinet.example_path(), detector="rules")
    >>> bool((result.breaths.vte_ml < 50).all())
    True
    """
    if not isinstance(recording, Recording):
        from pvinet.io import read

        recording = read(recording)
    options = ScoreOptions.from_arguments(detector, model, population, weight_kg, tube_mm, thresholds, alarms)
    edits = edits_for(recording, Selection.from_arguments(start, end, exclude, labels))
    return Result(**vars(score_in_memory(recording, options, edits)))


def load(folder: str | Path, recording: Recording | None = None) -> Result:
    """Open a folder that `pvinet score` or `Result.save` wrote. Plots of waveforms need the `recording` too."""
    return Result(**vars(load_scored(Path(folder), recording)))
