"""Columns of a result's CSV file as plain numbers on disk, one column after another."""

import mmap
import weakref
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from pvinet.io.writing.files import replacing
from serving.open.cache import kept_file

_ROWS_AT_ONCE = 20_000
_NUMBER = np.dtype("<f8")


class Columns:
    """Written to `cache` once. Those in `words` become positions in a list, and absent ones NaN."""

    def __init__(self, table: Path, cache: Path, names: list[str], words: Mapping[str, Sequence[str]]) -> None:
        self.names, path = names, kept_file(cache, table.stem, [table], names, words).with_suffix(".columns")
        if not path.exists():
            _write(table, path, names, words)
        self._file, self._is_empty = path.open("rb"), not path.stat().st_size
        weakref.finalize(self, self._file.close)

    def read(self) -> dict[str, np.ndarray]:
        """Mapped anew each time, so that the parts which were looked at take memory no longer than the arrays live."""
        content = b"" if self._is_empty else mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ)
        return dict(zip(self.names, np.split(np.frombuffer(content, _NUMBER), len(self.names)), strict=True))


def _write(table: Path, path: Path, names: list[str], words: Mapping[str, Sequence[str]]) -> None:
    with table.open("rb") as file:
        count = sum(not line.isspace() for line in file) - 1
    with replacing(path) as scratch, scratch.open("wb") as columns:
        done = 0
        for piece in _pieces(table, names, words):
            for number, column in enumerate(piece.T):
                columns.seek(_NUMBER.itemsize * (count * number + done))
                columns.write(column.astype(_NUMBER).tobytes())
            done += len(piece)
        if done != count:
            raise ValueError(f"{table.name} has lines that are no rows")


def _pieces(table: Path, names: list[str], words: Mapping[str, Sequence[str]]) -> Iterator[np.ndarray]:
    with pd.read_csv(table, usecols=lambda name: name in names, chunksize=_ROWS_AT_ONCE) as pieces:
        for piece in pieces:
            for name, known in words.items():
                piece[name] = piece[name].map({word: at for at, word in enumerate(known)})
            yield piece.reindex(columns=names).to_numpy(float)
