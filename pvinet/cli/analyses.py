"""What the commands of this package share. It imports nothing heavy, because `--help` loads it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvinet.errors import PvinetError
from pvinet.options import flag

if TYPE_CHECKING:
    from pvinet.physiology.analysis import Analysis

Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the tables and the plot.")]


@dataclass(frozen=True)
class Stretch:
    """The part of a recording to analyse."""

    start_s: float | None = flag("--start", "SECONDS", "Leave out what comes before this time.")
    end_s: float | None = flag("--end", "SECONDS", "Leave out what comes after this time.")

    def __post_init__(self) -> None:
        ((start_s, end_s),) = self.spans
        if not 0 <= start_s < end_s:
            raise PvinetError("--start and --end are seconds from the recording's start, and --end must be the later.")

    @property
    def spans(self) -> list[tuple[float, float]]:
        return [(self.start_s or 0, math.inf if self.end_s is None else self.end_s)]

    def __str__(self) -> str:
        return "" if self.start_s is None and self.end_s is None else " between --start and --end"


def protect(source: Path, out: Path, names: Sequence[str]) -> None:
    """Refuse to write over the input, which may well be called emg.csv or fot.csv."""
    if any((out / name).exists() and (out / name).samefile(source.expanduser()) for name in names):
        raise PvinetError(f"The results would overwrite {source.name}. Choose another folder for --out.")


def deliver(
    analysis: "Analysis", source: Path, out: Path, notes: Sequence[str] = (), replaces: Sequence[str] = ()
) -> None:
    """Save an analysis and print its findings. `replaces` names files of an earlier run that would now mislead."""
    protect(source, out, [*(f"{stem}.csv" for stem in analysis.tables), *replaces])
    paths = analysis.save(out)
    for stale in {out / name for name in replaces} - set(paths):
        stale.unlink(missing_ok=True)
    wrote = f"Wrote {', '.join(path.name for path in paths)} in {out}"
    for line in (*analysis.findings, *(f"Note: {note}" for note in notes), wrote):
        typer.echo("".join(character if character.isprintable() else " " for character in line))
