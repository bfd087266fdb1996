"""The export of a Dräger research logger: the names of its files, and the layout of their tables."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from pvinet.errors import PvinetError
from pvinet.io.sources import Source, members
from pvinet.io.table.columns import named
from pvinet.io.table.layout import Head, Layout, table_layout
from pvinet.options import ReadOptions

DRAEGER_RATE_HZ = 100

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


def draeger_layout(head: Head, options: ReadOptions, waveforms: bool) -> Layout:
    fast = bool(named(head.columns, "pressure") or named(head.columns, "flow"))
    if waveforms and not fast and not options.pressure_column:
        raise PvinetError(
            "This Dräger file holds slow data and no waveforms. Give the export's folder or its fast_Unknown file."
        )
    layout = table_layout(head, options, waveforms, "Dräger")
    return replace(layout, usual_rate_hz=DRAEGER_RATE_HZ if fast else None, ragged=True)
