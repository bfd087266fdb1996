"""EDF, continuous EDF+ and BDF."""

from datetime import datetime
from functools import partial
from typing import Any

import numpy as np

from pvinet.errors import PvinetError
from pvinet.io.formats.opened import Opened
from pvinet.io.formats.tracks import Track, library_errors, open_tracks
from pvinet.io.limits import MAX_IN_MEMORY_BYTES, MAX_RECORD_BYTES
from pvinet.io.sources import Source, memory_source
from pvinet.io.table.cells import shown
from pvinet.io.table.columns import describe_column
from pvinet.options import ReadOptions

EDF, BDF = b"0       ", b"\xffBIOSEMI"
_BYTES_AT_ONCE = 4_000_000


def is_edf(start: bytes) -> bool:
    """Whether a file starts with the version, and has the date and time in their places."""
    return start.startswith((EDF, BDF)) and b"\n" not in start[:168] and len(start) >= 256


def open_edf(source: Source, options: ReadOptions, waveforms: bool) -> Opened:
    """Read EDF, continuous EDF+ or BDF."""
    if source.on_disk() is None:
        source = memory_source(source.name, source.content(MAX_IN_MEMORY_BYTES))
    with library_errors("EDF"):
        records = _Records(source)
        edf = records.load(0, 1)
        if edf.reserved[3:5] == "+D":
            for first in range(0, records.count, records.at_once):
                if not records.load(first, first + records.at_once + 1).is_continuous:
                    raise PvinetError(
                        "The EDF+ file is discontinuous. Split it into continuous files, as EDFbrowser can."
                    )
        described = [(s.label, s.physical_dimension, s.sampling_frequency) for s in edf.signals]

    def fetch(index: int, first: int, end: int) -> np.ndarray:
        with library_errors("EDF"):
            signal = edf.signals[index]
            if signal.digital_min == signal.digital_max or signal.physical_min == signal.physical_max:
                raise PvinetError(f"The EDF signal {shown(signal.label)} has no calibration. Export it again.")
            pieces = (records.load(at, min(at + records.at_once, end)) for at in range(first, end, records.at_once))
            return np.concatenate([piece.signals[index].data for piece in pieces])

    tracks = [
        Track(describe_column(i, name, unit), rate, partial(fetch, i)) for i, (name, unit, rate) in enumerate(described)
    ]
    notes = ["The EDF file is shorter or longer than its header says. Its whole records were read."] * records.damaged
    return open_tracks(
        "EDF", tracks, records.count, edf.data_record_duration, _edf_start(edf), notes, options, waveforms
    )


class _Records:
    """Hands the library a few data records at a time, under the file's header. By itself it reads BDF whole."""

    def __init__(self, source: Source) -> None:
        self._source = source
        with source.open() as file:
            start = file.read(256)
            signals = int(start[252:])
            self._header = start + file.read(256 * max(signals, 0))
        self._is_bdf = start.startswith(BDF)
        lengths = self._header[256 + 216 * signals :]
        self._bytes = sum(int(lengths[8 * i : 8 * i + 8]) for i in range(signals)) * (3 if self._is_bdf else 2)
        if not 0 < self._bytes <= MAX_RECORD_BYTES:
            raise PvinetError(
                f"The EDF file's data records are empty, or over the limit of {MAX_RECORD_BYTES // 10**6} MB. "
                "Export it again with records of a second."
            )
        self.count, rest = divmod(source.size - len(self._header), self._bytes)
        self.damaged = bool(rest) or int(start[236:244]) != self.count
        self.at_once = max(1, _BYTES_AT_ONCE // self._bytes)

    def load(self, first: int, end: int) -> Any:
        import edfio

        count = min(end, self.count) - first
        with self._source.open() as file:
            file.seek(len(self._header) + first * self._bytes)
            data = file.read(count * self._bytes)
        content = b"".join([self._header[:236], b"%-8d" % count, self._header[244:], data])
        return (edfio.read_bdf if self._is_bdf else edfio.read_edf)(content, header_encoding="latin-1")


def _edf_start(edf: Any) -> datetime | None:
    try:
        with library_errors("EDF"):
            return datetime.combine(edf.startdate, edf.starttime)
    except PvinetError:  # the date was anonymised
        return None
