"""`pvinet fot`: forced oscillation."""

import math
from pathlib import Path
from typing import Annotated

import typer

from pvinet.cli.analyses import Out, Stretch, deliver
from pvinet.errors import PvinetError
from pvinet.options import ReadOptions


def fot(
    source: Annotated[
        Path,
        typer.Argument(metavar="RECORDING_OR_TABLE", help="Waveforms, or a table of pressure and reactance by step."),
    ],
    out: Out,
    stretch: Stretch,
    reading: ReadOptions,
    frequency: Annotated[float | None, typer.Option(metavar="HZ", help="Of the forcing. Default: found.")] = None,
    tolerance: Annotated[
        float | None,
        typer.Option(metavar="MBAR*S/L", help="A reactance this near the highest ties with it. Default: its error."),
    ] = None,
) -> None:
    """Measure forced oscillation, and find the lowest pressure with the highest reactance."""
    from pvinet.io import open_recording
    from pvinet.physiology.fot_analysis import analyse_fot, analyse_steps
    from pvinet.physiology.fot_table import read_steps

    if table := read_steps(source, reading):
        if str(stretch) or frequency is not None:
            raise PvinetError(f"{source.name} is a table of steps. Leave out --start, --end and --frequency.")
        steps, notes = table
        deliver(analyse_steps(steps, source.stem, tolerance), source, out, notes, replaces=["fot_windows.csv"])
        return
    recording = open_recording(source, reading)
    analysis = analyse_fot(recording, stretch.spans, frequency_hz=frequency, tolerance_mbar_s_per_l=tolerance)
    notes = []
    if analysis is None:
        analysis = analyse_fot(
            recording, stretch.spans, frequency_hz=frequency, largest_mbar=math.inf, tolerance_mbar_s_per_l=tolerance
        )
        notes = ["There is no small forcing, so the ventilator's own oscillation was used."]
    if analysis is None:
        at = "5-20" if frequency is None else f"{frequency:g}"
        raise PvinetError(
            f"No steady oscillation at {at} Hz was found in the pressure and flow of {source.name}{stretch}. "
            "Forcing must be 0.5 mbar or more, for about 2 s at each pressure, with the infant quiet."
        )
    deliver(analysis, source, out, notes + recording.notes)
