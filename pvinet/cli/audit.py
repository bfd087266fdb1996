"""`pvinet audit`: how the ventilator performed."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvinet.audit.options import GivenSettings
from pvinet.cli.analyses import Out, protect
from pvinet.errors import PvinetError
from pvinet.options import ReadOptions, ScoreOptions

if TYPE_CHECKING:
    from pvinet.physiology.analysis import Analysis

# Every table that an audit can write. Those that an earlier run left in the folder would pass for this run's.
_STEMS = (
    *("volume_guarantee", "volume_by_leak", "volume_by_setting", "volume_exclusions", "rise_time"),
    *("mandatory_and_supported", "alarm_types", "alarm_comparison", "alarm_limits", "alarm_clusters"),
    *("alarm_prolonged", "alarm_episodes", "gas_windows", "transport_minutes", "transport_comparison"),
)
_FILES = tuple(f"{stem}.{ending}" for stem in _STEMS for ending in ("csv", "png"))
_WIDTH = 100


def audit(
    recording: Annotated[
        Path, typer.Argument(metavar="RECORDING", help="A Dräger export's folder, a fabian log, or waveforms.")
    ],
    out: Out,
    given: GivenSettings,
    scoring: ScoreOptions,
    reading: ReadOptions,
    log: Annotated[
        Path | None, typer.Option(metavar="PATH", help="The log, if it is apart from the waveforms.")
    ] = None,
    waveforms: Annotated[
        bool, typer.Option(help="Score the waveforms, for rise time, loops and pvinet's alarms.")
    ] = True,
    gases: Annotated[Path | None, typer.Option(metavar="CSV", help="Blood gases, with a column called time.")] = None,
    window: Annotated[float, typer.Option(metavar="MINUTES", help="Length of the window before each gas.")] = 10,
    parameter: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="What to aggregate before each gas. Repeatable.")
    ] = None,
    accelerometer: Annotated[Path | None, typer.Option(metavar="FILE", help="Acceleration in transport.")] = None,
    offset: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="How much later the accelerometer started. Default: by clock."),
    ] = None,
    axes: Annotated[str | None, typer.Option(metavar="X,Y,Z", help="The accelerometer's three columns.")] = None,
    acceleration_unit: Annotated[str | None, typer.Option(metavar="m/s2|g|mg", help="If the file names none.")] = None,
    acceleration_rate: Annotated[float | None, typer.Option(metavar="HZ", help="If the file has no times.")] = None,
) -> None:
    """Audit volume guarantee, the ventilator's alarms, ventilation before blood gases, and transport."""
    from pvinet import audit as audits
    from pvinet.audit.parts import open_ventilation, standard_parts
    from pvinet.io import read_channels

    if parameter and gases is None:
        raise PvinetError("--parameter chooses what is aggregated before blood gases. Give --gases too.")
    if accelerometer is None and any(v is not None for v in (offset, axes, acceleration_unit, acceleration_rate)):
        raise PvinetError("--offset, --axes and the --acceleration options need --accelerometer. Give it too.")
    for source in filter(None, (recording, log, gases, accelerometer)):
        if not source.expanduser().exists():
            raise PvinetError(f"There is no file or folder {source}. Check the path.")
        protect(source, out, _FILES)

    motion_options = ReadOptions(rate_hz=acceleration_rate, date_order=reading.date_order)
    motion = read_channels(accelerometer, motion_options) if accelerometer else None
    ventilation, notes = open_ventilation(recording, log, waveforms, scoring, reading, given)
    parts = standard_parts(ventilation)
    if gases:
        chosen, order = parameter or (), reading.date_order
        parts.append(audits.audit_gases(ventilation, gases, window_min=window, parameters=chosen, date_order=order))
    if motion:
        names = [name.strip() for name in axes.split(",")] if axes else []
        parts.append(audits.audit_transport(ventilation, motion, offset_s=offset, axes=names, unit=acceleration_unit))
        notes += [f"Accelerometer: {note}" for note in motion.notes]
    if not parts:
        raise PvinetError(
            f"{recording.name} holds neither inflations fit for use nor an alarm log, so there is nothing to audit. "
            "Check --weight; for high-frequency oscillation, use `pvinet hfov`."
        )
    _deliver(parts, notes, out)


def _deliver(parts: Sequence["Analysis"], notes: Sequence[str], out: Path) -> None:
    paths = [path for part in parts for path in part.save(out)]
    for stale in {out / name for name in _FILES} - set(paths):
        stale.unlink(missing_ok=True)
    absent = [
        note
        for stem, note in (
            ("volume_guarantee", "No reading of inflations was fit for use, so volumes were not audited."),
            ("alarm_types", "There is no log of the ventilator's alarms. `pvinet score` gives pvinet's own."),
        )
        if not any(stem in part.tables for part in parts)
    ]
    for title, lines in [*((part.title, part.findings) for part in parts), ("Notes", [*absent, *notes])]:
        if lines:
            typer.echo("\n".join([title, *map(_item, lines), ""]))
    typer.echo(f"Wrote to {out}:\n{_item(', '.join(path.name for path in paths))}")


def _item(line: str) -> str:
    printable = "".join(character if character.isprintable() else " " for character in line)
    return textwrap.fill(printable, _WIDTH, initial_indent="  - ", subsequent_indent="    ")
