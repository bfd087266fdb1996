"""EDF, continuous EDF+ and BDF."""

from datetime import datetime
from functools import partial
from typing import Any

import numpy as np

from pvinet.errors import PvinetError
from pvinet.io.formats.opened import Opened
from pvinet.io.formats.tracks import Track, library_errors, open_tracks
from pvinet.io.limits import MAX_IN_MEMORY_BYTES
from pvinet.io.sources import Source
from pvinet.io.table.cells import shown
from pvinet.io.table.columns import describe_column
from pvinet.options import ReadOptions

EDF, BDF = b"0       ", b"\xffBIOSEMI"


def is_edf(start: bytes) -> bool:
    """Whether a file starts with the version, and has the date and time in their places."""
    return start.startswith((EDF, BDF)) and b"\n" not in start[:168] and len(start) >= 256


def open_edf(source: Source, options: ReadOptions, waveforms: bool) -> Opened:
    """Read EDF, continuous EDF+ or BDF."""
    import edfio

    place = source.on_disk() or source.content(MAX_IN_MEMORY_BYTES)
    is_bdf = source.start().startswith(BDF)
    load = partial(edfio.read_bdf if is_bdf else edfio.read_edf, place, header_encoding="latin-1")
    with library_errors("EDF") as caught:
        edf = load()
        if edf.reserved[3:5] == "+D" and not edf.is_continuous:
            raise PvinetError("The EDF+ file is discontinuous. Split it into continuous files, as EDFbrowser can.")
        record_s, records = edf.data_record_duration, edf.num_data_records
        described = [(s.label, s.physical_dimension, s.sampling_frequency) for s in edf.signals]

    def fetch(index: int, first: int, end: int) -> np.ndarray:
        with library_errors("EDF"):
            # A file is mapped afresh each time, because the pages of one long mapping would add up in memory.
            signal = (edf if is_bdf or isinstance(place, bytes) else load()).signals[index]
            if signal.digital_min == signal.digital_max or signal.physical_min == signal.physical_max:
                raise PvinetError(f"The EDF signal {shown(signal.label)} has no calibration. Export it again.")
            return np.array(signal.get_data_slice(first * record_s, end * record_s), dtype=np.float64)

    tracks = [
        Track(describe_column(i, name, unit), rate, partial(fetch, i)) for i, (name, unit, rate) in enumerate(described)
    ]
    notes = ["The EDF file is shorter or longer than its header says. Its whole records were read."] * bool(caught)
    return open_tracks("EDF", tracks, records, record_s, _edf_start(edf), notes, options, waveforms)


def _edf_start(edf: Any) -> datetime | None:
    try:
        with library_errors("EDF"):
            return datetime.combine(edf.startdate, edf.starttime)
    except PvinetError:  # the date was anonymised
        return None
