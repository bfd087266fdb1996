"""The waveforms of a Dräger export: its parts, in order of time, as one recording."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePosixPath

from pvinet.errors import PvinetError
from pvinet.io.devices.draeger import of_kind
from pvinet.io.formats.opened import Opened
from pvinet.io.formats.text import open_text, probe
from pvinet.io.sources import Source, naming
from pvinet.io.table.header import NoSamplesError
from pvinet.options import ReadOptions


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
