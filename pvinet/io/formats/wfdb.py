"""PhysioNet's WFDB records."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from pvinet.errors import PvinetError
from pvinet.io.formats.opened import Opened
from pvinet.io.formats.tracks import Track, library_errors, open_tracks
from pvinet.io.table.columns import describe_column
from pvinet.options import ReadOptions


def wfdb_header(path: Path, start: bytes) -> Path | None:
    """The header of the WFDB record that a file is part of, if it is."""
    header = path.with_suffix(".hea")
    if path.suffix in (".hea", ".dat") and header.is_file():
        return header
    if re.match(rb"(?:#.*\n)*[\w-]+ [0-9]+ [0-9].*\n(?:#.*\n)*\S+\.dat [0-9]+", start):
        raise PvinetError("This is a WFDB header. Give it unpacked, named <record>.hea, beside its .dat file.")
    return None


def open_wfdb(header: Path, options: ReadOptions, waveforms: bool) -> Opened:
    """Read a WFDB record from local files."""
    import wfdb

    name = str(header.resolve().with_name(header.stem))
    with library_errors("WFDB"):
        head = wfdb.rdheader(name)
        # Without a length in the header, the library can only read the record whole.
        first = wfdb.rdrecord(name, sampto=1 if head.sig_len else None, smooth_frames=False)
        frames, frame_s = head.sig_len or first.sig_len, 1 / head.fs
        described = list(zip(first.sig_name, first.units, first.samps_per_frame, strict=True))

    def fetch(index: int, first_frame: int, end: int) -> np.ndarray:
        if not head.sig_len:
            return first.e_p_signal[index][first_frame * described[index][2] : end * described[index][2]]
        with library_errors("WFDB"):
            return wfdb.rdrecord(name, first_frame, end, channels=[index], smooth_frames=False).e_p_signal[0]

    tracks = [
        Track(describe_column(i, label or f"signal {i + 1}", unit or ""), head.fs * per_frame, partial(fetch, i))
        for i, (label, unit, per_frame) in enumerate(described)
    ]
    return open_tracks("WFDB", tracks, frames, frame_s, head.base_datetime, [], options, waveforms)
