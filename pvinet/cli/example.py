"""`pvinet example`."""

from pathlib import Path

import typer

from pvinet.cli.score import Out, score
from pvinet.options import ReadOptions, ScoreOptions, Selection
from pvinet.resources import EXAMPLE_WEIGHT_KG, example_path


def example(out: Out = Path("results/example")) -> None:
    """Score the bundled simulated infant and write its report."""
    typer.echo("This infant is simulated. For a real recording: pvinet score RECORDING --out DIR --report\n")
    score(example_path(), out, ScoreOptions(weight_kg=EXAMPLE_WEIGHT_KG), Selection(), ReadOptions(), report=True)
