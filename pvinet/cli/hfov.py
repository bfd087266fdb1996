"""`pvinet hfov`: high-frequency oscillation."""

from pathlib import Path
from typing import Annotated

import typer

from pvinet.cli.analyses import Out, Stretch, deliver
from pvinet.errors import PvinetError
from pvinet.options import ReadOptions


def hfov(
    recording: Annotated[Path, typer.Argument(metavar="RECORDING", help="A file, or a Dräger export's folder.")],
    out: Out,
    stretch: Stretch,
    reading: ReadOptions,
    weight: Annotated[float | None, typer.Option(metavar="KG", help="Body weight, for values per kg.")] = None,
    window: Annotated[float, typer.Option(metavar="SECONDS", help="Time per row of hfov.csv.")] = 2.0,
    inertance: Annotated[
        float, typer.Option(metavar="MBAR*S2/L", help="The tube's inertance, which models 1-3 then take out.")
    ] = 0.0,
) -> None:
    """Measure high-frequency oscillation: volume, DCO2, resistance, reactance and lung models."""
    from pvinet.io import open_recording
    from pvinet.physiology import analyse_hfov

    opened = open_recording(recording, reading)
    analysis = analyse_hfov(opened, stretch.spans, weight_kg=weight, window_s=window, inertance_mbar_s2_per_l=inertance)
    if analysis is None:
        raise PvinetError(
            f"No steady oscillation of 5-20 Hz and 1 mbar or more was found in {recording.name}{stretch}. For "
            "conventional ventilation use `pvinet score`; for a small forcing on top of it, `pvinet fot`."
        )
    deliver(analysis, recording, out, opened.notes, replaces=["hfov_models.csv"])
