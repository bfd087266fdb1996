"""From the command line's SOURCE arguments to named sources."""

import math
import re
from collections.abc import Sequence
from itertools import count
from pathlib import Path

from pvinet.errors import PvinetError
from pvinet.io import open_recording
from pvinet.io.devices import draeger
from pvinet.options import ReadOptions
from serving.monitor.following import GrowingFile
from serving.monitor.sources import Pipe, Replay, Source
from serving.monitor.ward import BED_NAME

DEMO_PATH = Path(__file__).parent / "demo" / "simulated_faults.csv.gz"
DEMO_NAME = "simulated_infant"
DEMO_WEIGHT_KG = 1.4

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


def demo_source(speed: float | None, web: bool) -> dict[str, Source]:
    """A simulated infant with a few faults, played over and over if there is a page to watch."""
    return {DEMO_NAME: Replay(open_recording(DEMO_PATH, ReadOptions(rate_hz=100)), _pace(speed, web), loop=web)}


def _open(where: str, reading: ReadOptions, follow: bool, speed: float | None, web: bool) -> Source:
    if where == "-":
        return Pipe("stdin", None, reading)
    path = Path(where).expanduser()
    if path.is_fifo() or path.is_char_device():
        return Pipe(path.stem, path, reading)
    files = [file for file in path.iterdir() if draeger.kind_of(file.name)] if path.is_dir() else [path]
    can_grow = not any(file.suffix.lower() in _NOT_GROWING for file in files)
    if follow and not can_grow:
        raise PvinetError(f"{path} is not plain text, so it cannot be followed. Leave out --follow to replay it.")
    # A logger that has only just started has written too little to be understood.
    just_begun = path.is_file() and path.stat().st_size < 1000
    if follow or (can_grow and speed is None and just_begun):
        return GrowingFile(path, reading, follow, _pace(speed, web))
    recording = open_recording(path, reading)
    if can_grow and speed is None and "Separated by" in recording.details:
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
