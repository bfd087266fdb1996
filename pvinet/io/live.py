"""Samples from lines that are still being written."""

from datetime import datetime

from pvinet.io.formats.decoder import TextDecoder
from pvinet.io.table.runs import Run
from pvinet.options import ReadOptions
from pvinet.recording import Chunk

__all__ = ["LineDecoder"]


class LineDecoder:
    """Decodes a text export that arrives in pieces of any size, to the same bits as `pvinet.read` gives for the file.

    The first samples come after 16 rows, or about a second if the stamps are uneven. Until then a header or rate that
    cannot be understood raises `PvinetError`; afterwards nothing does. A row then waits only for the resampler
    (60 ms at most), or for up to half a second if its stamp disagrees with the count of rows.

    >>> decoder = LineDecoder()
    >>> decoder.feed(b"time [s],pressure [mbar],flow [L/min]\\n0.00,5,0\\n0.01,6,2\\n0.0")
    []
    >>> [chunk.flow.tolist() for chunk in decoder.feed(b"2,8,4\\n") + decoder.finish()]
    [[0.0, 2.0, 4.0]]
    """

    def __init__(self, options: ReadOptions | None = None) -> None:
        self._decoder = TextDecoder(options or ReadOptions(), strict=False)

    def feed(self, data: bytes) -> list[Chunk]:
        """The chunks at 100 Hz that these bytes complete."""
        return self._resample(self._decoder.feed(data))

    def finish(self) -> list[Chunk]:
        """What was held back, once the input has ended."""
        return self._resample(self._decoder.finish())

    @property
    def start_time(self) -> datetime | None:
        """The clock at the first sample, if the stream has one. Known by the first chunk."""
        return self._decoder.sampler.start_time if self._decoder.sampler else None

    @property
    def format(self) -> str | None:
        """The format, once the header is understood."""
        return self._decoder.layout.format if self._decoder.layout else None

    @property
    def skipped_rows(self) -> int:
        """How many rows were unreadable."""
        return self._decoder.skipped_rows

    @property
    def notes(self) -> list[str]:
        """What has been skipped, repaired or assumed so far."""
        return self._decoder.notes()

    def _resample(self, runs: list[Run]) -> list[Chunk]:
        return self._decoder.sampler.resample(runs) if self._decoder.sampler else []
