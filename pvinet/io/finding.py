"""The recordings in a folder, by their names. A damaged one is listed too, so that a batch reports it."""

import os
import re
from pathlib import Path, PurePath

from pvinet.errors import PvinetError
from pvinet.io.devices.draeger import kind_of
from pvinet.io.devices.vscapture import wave_names
from pvinet.io.sources import is_hidden

_ENDINGS = (
    ".csv",
    ".tsv",
    ".txt",
    ".dat",
    ".nta",
    ".edf",
    ".bdf",
    ".hea",
    ".parquet",
    ".pq",
    ".xlsx",
    ".npy",
    ".npz",
    ".zip",
)
# What lies beside recordings: annotated sets, documents, and the output of Ventiliser and of a batch.
_COMPANION = re.compile(r"(manifest|cohort|readme|licen[cs]e)|.*[._]annotations|.*_predicted_.*", re.IGNORECASE)


def find_recordings(folder: str | os.PathLike[str]) -> list[Path]:
    """Recordings in a folder and below it, sorted. A Dräger export or a VSCapture recording is its folder."""
    if not Path(folder).is_dir():
        raise PvinetError(f"{folder}: There is no such folder. Check the path.")
    found = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not is_hidden(name)]
        names = [name for name in names if not is_hidden(name)]
        if any(map(kind_of, names)) or any(wave_names(names)):
            found.append(Path(parent))
        elif not {"summary.json", "breaths.csv"} <= set(names):
            signal_files = {f"{name[:-4]}.dat" for name in names if name.endswith(".hea")}
            signal_files.update(*(_segments(Path(parent, name)) for name in names if name.endswith(".hea")))
            found += [Path(parent, name) for name in names if is_candidate(name) and name not in signal_files]
    return sorted(found)


def _segments(header: Path) -> list[str]:
    """The headers of the segments that a WFDB header lists, if it has any."""
    try:
        with header.open(encoding="latin-1") as file:
            words = [line.split()[0] for line in file.readlines(10**6) if line.strip() and not line.startswith("#")]
    except OSError:
        return []
    return [f"{word}.hea" for word in words[1:]] if words and "/" in words[0] else []


def is_candidate(name: str) -> bool:
    """Whether a file's name is one that a recording may have."""
    path = PurePath(name.lower().removesuffix(".gz"))
    return (path.suffix in _ENDINGS or name.lower().endswith(".gz")) and not _COMPANION.fullmatch(path.stem)


def stem(path: Path) -> str:
    """A recording's name: that of its folder, or of its file without the endings."""
    if path.is_dir():
        return path.resolve().name
    inner = PurePath(path.stem)
    return inner.stem if path.suffix.lower() in (".gz", ".zip") and inner.suffix.lower() in _ENDINGS else path.stem
