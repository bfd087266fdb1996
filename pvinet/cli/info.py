"""`pvinet info`: what was understood of a file."""

from __future__ import annotations

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvinet.errors import PvinetError
from pvinet.options import ReadOptions
from rulebased.labels import RATE_HZ

if TYPE_CHECKING:
    from collections.abc import Iterable, Mapping
    from datetime import datetime

    from pvinet.recording import Recording
    from pvinet.ventilator_log import VentilatorLog

Lines = list[tuple[str, str]]
_LABEL_WIDTH = 16
_MOST_GAPS_LISTED = 5


def info(
    recording: Annotated[Path, typer.Argument(metavar="RECORDING", help="A file, or a Dräger export's folder.")],
    reading: ReadOptions,
) -> None:
    """Say what was understood of a recording: format, columns, units, rate, gaps and population."""
    from pvinet.io import open_recording

    try:
        opened = open_recording(recording, reading)
    except PvinetError as error:
        lines = _describe_log_alone(recording, error)
    else:
        lines = _describe(opened)
    for label, text in lines:
        printable = "".join(character if character.isprintable() else " " for character in text)
        first = f"{label:<{_LABEL_WIDTH}}"
        typer.echo(textwrap.fill(printable, 110, initial_indent=first, subsequent_indent=" " * _LABEL_WIDTH))


def _describe(recording: Recording) -> Lines:
    import numpy as np

    from pvinet.pipeline.population import guess_population

    gaps: list[tuple[int, int]] = []
    lowest, highest = np.full(2, np.nan), np.full(2, np.nan)
    next_sample = 0
    for chunk in recording.chunks():
        lowest = np.fmin(lowest, [np.fmin.reduce(chunk.pressure), np.fmin.reduce(chunk.flow)])
        highest = np.fmax(highest, [np.fmax.reduce(chunk.pressure), np.fmax.reduce(chunk.flow)])
        present = np.concatenate(
            [[next_sample - 1], chunk.start + np.flatnonzero(~np.isnan(chunk.pressure + chunk.flow))]
        )
        gaps += [(int(present[i]) + 1, int(present[i + 1])) for i in np.flatnonzero(np.diff(present) > 1)]
        next_sample = int(present[-1]) + 1
    length = round(recording.duration_s * RATE_HZ)
    gaps += [(next_sample, length)] * (next_sample < length)
    units: Mapping[str, str] = getattr(recording.channels, "units", {})
    lines = [
        ("Format", recording.format),
        *recording.details.items(),
        ("Start", _clock(recording.start_time)),
        ("Duration", _span(recording.duration_s)),
        ("Pressure range", f"{lowest[0]:.2f} to {highest[0]:.2f} mbar"),
        ("Flow range", f"{lowest[1]:.2f} to {highest[1]:.2f} L/min"),
        ("Gaps", _describe_gaps(gaps)),
        ("Skipped rows", f"{recording.skipped_rows:,}"),
        ("Other channels", _listed(f"{name} [{unit}]" if unit else name for name, unit in units.items())),
        ("Population", f"{guess_population(recording)}, by the size of the breaths"),
        *(("Note", note) for note in recording.notes),
    ]
    return lines + (_describe_log(recording.log) if recording.log else [])


def _describe_log_alone(path: Path, error: PvinetError) -> Lines:
    """A log that has no waveforms. If it has some that are unreadable, or is no log, the error stands."""
    from pvinet.io import read_log
    from pvinet.io.devices.draeger import kind_of
    from pvinet.io.table.header import NoSamplesError

    try:
        log = read_log(path)
    except PvinetError:
        raise error from None
    if not (log.device == "fabian" or isinstance(error, NoSamplesError) or "slow" in (kind_of(path.name) or "")):
        raise error
    waveforms = "none that pvinet can score; `pvinet audit` reads this log"
    start = _clock(log.start_time)
    return [("Format", f"{log.device} log"), ("Waveforms", waveforms), ("Start", start), *_describe_log(log)]


def _describe_gaps(gaps: list[tuple[int, int]]) -> str:
    if not gaps:
        return "none"
    longest = sorted(sorted(gaps, key=lambda gap: gap[0] - gap[1])[:_MOST_GAPS_LISTED])
    listed = "; ".join(f"{_span((end - start) / RATE_HZ)} at {_span(start / RATE_HZ)}" for start, end in longest)
    total = _span(sum(end - start for start, end in gaps) / RATE_HZ)
    return f"{len(gaps):,}, {total} in all{', the longest' * (len(gaps) > len(longest))}: {listed}"


def _describe_log(log: VentilatorLog) -> Lines:
    modes = [mode + " with volume guarantee" * on for mode, on in log.modes[["mode", "volume_guarantee"]].to_numpy()]
    starts = log.alarms[log.alarms["active"]]["name"].value_counts()
    return [
        ("Measurements", f"{len(log.measurements):,} rows: {_listed(log.measurements.columns[1:])}"),
        ("Settings", f"{len(log.settings):,} rows: {_listed(log.settings.columns[1:])}"),
        ("Modes", _listed(dict.fromkeys(modes))),
        ("Alarms", _listed(f"{name} ({count:,})" for name, count in starts.items())),
        ("Alarm limits", _listed(log.alarm_limits.columns[1:])),
        *(("Note", note) for note in log.notes),
    ]


def _listed(names: Iterable[str]) -> str:
    return ", ".join(names) or "none"


def _clock(start_time: datetime | None) -> str:
    return start_time.isoformat(sep=" ", timespec="milliseconds") if start_time else "no clock"


def _span(seconds: float) -> str:
    minutes, rest = divmod(round(seconds, 2), 60)
    hours, minutes = divmod(int(minutes), 60)
    parts = [(hours, "h"), (minutes, "min"), (round(rest, 2), "s")]
    return " ".join(f"{number:g} {unit}" for number, unit in parts if number) or "0 s"
