"""From the command line's SOURCE arguments to named sources."""

import dataclasses
import math
import re
from collections.abc import Sequence
from itertools import count
from pathlib import Path

from pvinet.errors import PvinetError
from pvinet.io import open_recording
from pvinet.options import ReadOptions, ScoreOptions
from pvinet.resources import EXAMPLE_WEIGHT_KG, example_path
from serving.monitor.following import GrowingFile, logger_files
from serving.monitor.limits import MAX_BEDS
from serving.monitor.sources import Pipe, Replay, Source, is_pipe
from serving.monitor.ward import BED_NAME
from serving.monitor.ward_file import PUSH, Listed

DEMO_PATH = Path(__file__).parent / "demo" / "simulated_faults.csv.gz"
DEMO_NAME = "simulated_infant"
DEMO_WEIGHT_KG = 1.4
# The demo's two infants take turns, each further pair this many samples on, so that their alarms do not coincide.
_DEMO_STAGGER = 7300

# Only plain text can be read while it is being written.
_NOT_GROWING = (".gz", ".zip", ".edf", ".bdf", ".hea", ".dat", ".parquet", ".npy", ".xlsx")


def choose_sources(
    arguments: Sequence[str], reading: ReadOptions, follow: bool, speed: float | None, web: bool
) -> dict[str, Source]:
    """Sources by bed name. An argument is `-` or a path, with `NAME=` before it if its own name will not do."""
    if follow and speed is not None:
        raise PvinetError("A file that is followed comes at its own speed. Leave out --speed or --follow.")
    sources: dict[str, Source] = {}
    for argument in arguments:
        name, _, where = argument.partition("=")
        if not (where and BED_NAME.fullmatch(name)) or Path(argument).exists():
            name, where = "", argument
        if name in sources:
            raise PvinetError(f"Two sources are named '{name}'. Give each bed its own name.")
        if where == "-" and any(source.path is None for source in sources.values()):
            raise PvinetError("Standard input can feed only one bed. Use named pipes, files or --push for the others.")
        source = _open(where, reading, follow, speed, web)
        sources[name or _unused_name(source.name, sources)] = source
    return sources


def ward_sources(listed: Sequence[Listed], follow: bool, speed: float | None, web: bool) -> dict[str, Source]:
    """The sources of a ward file's beds."""
    sources = {}
    for bed in listed:
        try:
            if bed.source == PUSH and not web:
                raise PvinetError("Samples are pushed to the server, so leave out --no-web.")
            live = follow if bed.follow is None else bed.follow
            sources[bed.name] = (
                Source(bed.name) if bed.source == PUSH else _open(bed.source, bed.reading, live, speed, web)
            )
        except PvinetError as error:
            raise PvinetError(f"Bed {bed.name}: {error}") from None
    return sources


def demo_beds(
    beds: int, scoring: ScoreOptions, speed: float | None, web: bool
) -> dict[str, tuple[Source, ScoreOptions]]:
    """Simulated infants, every other one with a few faults, played over and over if there is a page to watch."""
    if not 1 <= beds <= MAX_BEDS:
        raise PvinetError(f"Give --beds a number from 1 to {MAX_BEDS}.")
    infants = (
        (DEMO_PATH, ReadOptions(rate_hz=100), DEMO_WEIGHT_KG),
        (example_path(), ReadOptions(), EXAMPLE_WEIGHT_KG),
    )
    chosen: dict[str, tuple[Source, ScoreOptions]] = {}
    for number in range(beds):
        path, reading, weight_kg = infants[number % 2]
        source = Replay(open_recording(path, reading), _pace(speed, web), web, number // 2 * _DEMO_STAGGER % 20_000)
        chosen[f"{DEMO_NAME}_{number + 1}" if number else DEMO_NAME] = (
            source,
            dataclasses.replace(scoring, weight_kg=weight_kg),
        )
    return chosen


def _open(where: str, reading: ReadOptions, follow: bool, speed: float | None, web: bool) -> Source:
    if where == "-":
        return Pipe("stdin", None, reading)
    path = Path(where).expanduser()
    if is_pipe(path):
        return Pipe(path.stem, path, reading)
    files = logger_files(path)
    can_grow = not any(file.suffix.lower() in _NOT_GROWING for file in files)
    if follow and not can_grow:
        raise PvinetError(f"{path} is not plain text, so it cannot be followed. Leave out --follow to replay it.")
    # A logger that has only just started has written too little to be understood.
    just_begun = path.is_file() and path.stat().st_size < 1000
    if follow or (can_grow and speed is None and just_begun):
        return GrowingFile(path, reading, follow, _pace(speed, web))
    recording = open_recording(path, reading)
    if can_grow and speed is None and ("Separated by" in recording.details or recording.format == "VSCapture"):
        return GrowingFile(path, reading, follow, _pace(speed, web))
    return Replay(recording, _pace(speed, web))


def _pace(speed: float | None, web: bool) -> float:
    if speed is None:
        return 1.0 if web else math.inf
    if not speed >= 0:
        raise PvinetError(f"A speed of {speed:g} is not possible. Give 1 for real time, or 0 for as fast as can be.")
    return speed if 0 < speed < 1e6 else math.inf


def _unused_name(own: str, taken: dict[str, Source]) -> str:
    base = re.sub(r"[^\w-]+", "_", own).lstrip("-")[:60] or "bed"
    names = (base if number == 1 else f"{base}-{number}" for number in count(1))
    return next(name for name in names if name.casefold() not in map(str.casefold, taken))
