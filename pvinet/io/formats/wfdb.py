"""PhysioNet's WFDB records."""

import re
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pvinet.errors import PvinetError
from pvinet.io.formats.opened import Opened
from pvinet.io.formats.tracks import Track, library_errors, open_tracks
from pvinet.io.table.cells import shown
from pvinet.io.table.columns import describe_column, unit_role, with_unit
from pvinet.options import ReadOptions
from pvinet.recording import join

_VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6}


def wfdb_header(path: Path, start: bytes) -> Path | None:
    """The header of the WFDB record that a file is part of, if it is."""
    header = path.with_suffix(".hea")
    if path.suffix in (".hea", ".dat") and header.is_file():
        return header
    if re.match(rb"(?:#.*\n)*[\w-]+ [0-9]+ [0-9].*\n(?:#.*\n)*\S+\.dat [0-9]+", start):
        raise PvinetError("This is a WFDB header. Give it unpacked, named <record>.hea, beside its .dat file.")
    return None


class _Segment(NamedTuple):
    """A record that holds samples, from frame `start` of the whole. `whole` is set if it had to be read at once."""

    name: str
    start: int
    frames: int
    head: Any
    whole: Any = None


def open_wfdb(header: Path, options: ReadOptions, waveforms: bool) -> Opened:
    """Read a WFDB record from local files. Segments are read one by one: the library would ignore their units."""
    import wfdb

    name = str(header.resolve().with_name(header.stem))
    with library_errors("WFDB"):
        head = wfdb.rdheader(name)
        if isinstance(head, wfdb.MultiRecord):
            segments, frames = _segments(Path(name).parent, head), int(sum(head.seg_len))
        else:
            # Without a length in the header, the library can only read the record whole.
            whole = None if head.sig_len else wfdb.rdrecord(name, smooth_frames=False)
            frames = whole.sig_len if whole else head.sig_len
            segments = [_Segment(name, 0, frames, head, whole)]
        # Each signal's unit and samples per frame, in the first segment that has it.
        signals: dict[tuple[str, int], tuple[str, int]] = {}
        for segment in segments:
            for index, key in enumerate(_keys(segment.head)):
                signals.setdefault(key, (segment.head.units[index] or "", segment.head.samps_per_frame[index] or 1))
        frame_s = 1 / head.fs
    if segments:
        _samples(segments[0], 0, 0, 1)  # so that a missing file is noticed at once

    def fetch(key: tuple[str, int], first: int, end: int) -> np.ndarray:
        unit, per_frame = signals[key]
        pieces = [(0, np.empty(0))]
        for segment in segments:
            low, high = max(first - segment.start, 0), min(end - segment.start, segment.frames)
            if low < high and key in (keys := _keys(segment.head)):
                index = keys.index(key)
                if segment.head.fs * (segment.head.samps_per_frame[index] or 1) != head.fs * per_frame:
                    raise PvinetError(f"The rate of {shown(key[0])} changes. Give each segment's .hea file by itself.")
                factor = _factor(key[0], segment.head.units[index] or "", unit)
                pieces.append(((segment.start + low - first) * per_frame, _samples(segment, index, low, high) * factor))
        return join([*pieces, ((end - first) * per_frame, np.empty(0))])

    tracks = [
        Track(describe_column(i, key[0], unit), head.fs * per_frame, partial(fetch, key))
        for i, (key, (unit, per_frame)) in enumerate(signals.items())
    ]
    return open_tracks("WFDB", tracks, frames, frame_s, head.base_datetime, [], options, waveforms)


def _segments(folder: Path, head: Any) -> list[_Segment]:
    """Without the gaps, called ~, and the layout, which has no frames."""
    import wfdb

    starts = accumulate(map(int, head.seg_len), initial=0)
    return [
        _Segment(str(folder / name), start, int(frames), wfdb.rdheader(str(folder / name)))
        for name, start, frames in zip(head.seg_name, starts, head.seg_len, strict=False)
        if name != "~" and frames
    ]


def _keys(head: Any) -> list[tuple[str, int]]:
    """Each signal's name, and how many before it have the same."""
    names = [name or f"signal {i + 1}" for i, name in enumerate(head.sig_name)]
    return [(name, names[:i].count(name)) for i, name in enumerate(names)]


def _samples(segment: _Segment, index: int, first: int, end: int) -> np.ndarray:
    import wfdb

    if segment.whole:
        per_frame = segment.whole.samps_per_frame[index]
        return segment.whole.e_p_signal[index][first * per_frame : end * per_frame]
    with library_errors("WFDB"):
        return wfdb.rdrecord(segment.name, first, end, channels=[index], smooth_frames=False).e_p_signal[0]


def _factor(name: str, unit: str, wanted: str) -> float:
    if unit == wanted:
        return 1.0
    if (role := unit_role(wanted)) and unit_role(unit) == role:
        column = describe_column(0, name)
        return with_unit(column, role, unit).factor / with_unit(column, role, wanted).factor
    if unit in _VOLTS and wanted in _VOLTS:
        return _VOLTS[unit] / _VOLTS[wanted]
    raise PvinetError(
        f"{shown(name)} is in {shown(wanted)} in one segment and in {shown(unit)} in another. "
        "Give each segment's .hea file by itself."
    )
