"""Names for the files that make the viewer quick. They can all be made again, so deleting them loses nothing."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

CACHE_FOLDER = ".viewer"

# A month of signal.
_MOST_BYTES = 2_000_000_000


def stamps(paths: Iterable[Path]) -> tuple[tuple[str, int, int], ...]:
    """Changes whenever one of the files does."""
    return tuple((path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in paths)


def make_room(cache: Path, spared: Path) -> None:
    """Delete the oldest of the large files, until the others are within the limit."""
    files = [(path.stat(), path) for pattern in ("*/*signal-*", "*/*/*.columns") for path in cache.glob(pattern)]
    total = 0
    for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
        total += status.st_size
        if total > _MOST_BYTES and spared not in path.parents:
            with suppress(OSError):
                path.unlink()


def kept_file(folder: Path, kind: str, sources: Iterable[Path], *settings: object) -> Path:
    """The name, without an ending, of what is made from these files as they are now. Older ones of its kind go.

    A changed source gives a new name, because Windows cannot replace a file that a viewer still has open.
    """
    name = f"{kind}-{hashlib.sha256(ascii((stamps(sources), settings)).encode()).hexdigest()[:16]}"
    for path in folder.glob(f"{kind}-*"):
        if path.stem != name:
            with suppress(OSError):
                path.unlink()
    return folder / name
