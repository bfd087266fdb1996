"""The files of a Dräger research logger's export, and the order of its parts."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath

from pvinet.errors import PvinetError
from pvinet.io.header import NoSamplesError
from pvinet.io.opened import Opened
from pvinet.io.sources import Source, members, naming
from pvinet.io.text import open_text, probe
from pvinet.read_options import ReadOptions

_NAME = re.compile(
    r"(.*)_(fast_Unknown|slow_(?:Measurement|Setting|Text|AlarmState|AlarmSetting))\.csv(?:\.gz)?", re.IGNORECASE
)


def kind_of(name: str) -> str | None:
    """The kind that a file's name gives, such as "fast_unknown" or "slow_setting". None for any other file."""
    match = _NAME.fullmatch(name)
    return match[2].lower() if match else None


def of_kind(files: Sequence[Source], start: str = "") -> list[Source]:
    """The logger's files, or those whose kind starts so."""
    return [file for file in files if (kind := kind_of(file.name)) and kind.startswith(start)]


def companions(path: Path) -> list[Source]:
    """The files that the logger wrote together with this one."""
    own = _NAME.fullmatch(path.name)
    files = of_kind(members(path.parent)) if own else []
    if own is None or len(of_kind(files, "fast")) <= 1:
        return files
    return [file for file in files if file.name.startswith(f"{own[1]}_")]


def open_parts(files: Sequence[Source], options: ReadOptions, waveforms: bool) -> Opened:
    """The waveforms of an export. Names are in local time, which can run backwards, so parts go by their epoch."""
    fast = of_kind(files, "fast")
    if len({PurePosixPath(part.name).parent for part in fast}) > 1:
        raise PvinetError("The archive holds several Dräger exports. Unpack it, and use `pvinet batch` on the folder.")
    starts = []
    for index, part in enumerate(fast):
        with naming(part.name):
            try:
                starts.append((probe(part, options, waveforms)[1].grid.origin_s, index))
            except NoSamplesError:
                continue
    if not starts:
        raise NoSamplesError(
            "The export has no waveforms: its fast_Unknown files are missing or empty. Export it again."
        )
    opened = open_text([fast[index] for _, index in sorted(starts)], options, waveforms)
    empty = len(fast) - len(starts)
    return replace(opened, details={**opened.details, "Parts": f"{len(starts)}" + f", and {empty} empty" * bool(empty)})
