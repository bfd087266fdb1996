"""Encoded frames on disk, read through a memory map, so that a training set may be larger than memory."""

import hashlib
from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pvinet.io.writing.files import replacing
from rulebased.intervals import runs


class Store:
    """Stretches of frames without gaps. `stretches` has rows of (start, end) into `frames`."""

    def __init__(self, path: Path, dtype: np.dtype) -> None:
        self.path, self.dtype = path, dtype
        with np.load(path.with_suffix(".npz")) as index:
            self.stretches: np.ndarray = index["stretches"]
            self.fingerprint = str(index["fingerprint"])

    @cached_property
    def frames(self) -> np.ndarray:
        return np.memmap(self.path, self.dtype, "r").view(np.ndarray)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "frames"}


def cached_store(folder: Path, key: str, dtype: np.dtype, recordings: Callable[[], Iterable[np.ndarray]]) -> Store:
    """The store for `key`, which describes its content in full. It is built from `recordings` unless it exists."""
    path = folder / f"{hashlib.sha256(f'{key}{dtype}'.encode()).hexdigest()[:16]}.frames"
    if not (path.is_file() and path.with_suffix(".npz").is_file()):
        _build(path, recordings())
    return Store(path, dtype)


def _build(path: Path, recordings: Iterable[np.ndarray]) -> None:
    stretches, written, digest = [np.empty((0, 2), np.int64)], 0, hashlib.sha256()
    with replacing(path) as scratch, scratch.open("wb") as file:
        for frames in recordings:
            stretches.append(written + runs(np.isfinite(frames["input"]).all(axis=(1, 2))))
            content = frames.tobytes()
            file.write(content)
            digest.update(content)
            written += len(frames)
    with replacing(path.with_suffix(".npz")) as scratch:
        np.savez(scratch, stretches=np.concatenate(stretches), fingerprint=digest.hexdigest())
