"""Names for the files that make the viewer quick. They can all be made again, so deleting them loses nothing."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

CACHE_FOLDER = ".viewer"


def kept_file(folder: Path, kind: str, sources: Iterable[Path], *settings: object) -> Path:
    """The name, without an ending, of what is made from these files as they are now. Older ones of its kind go.

    A changed source gives a new name, because Windows cannot replace a file that a viewer still has open.
    """
    stamps = [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in sources]
    name = f"{kind}-{hashlib.sha256(ascii((stamps, settings)).encode()).hexdigest()[:16]}"
    for path in folder.glob(f"{kind}-*"):
        if path.stem != name:
            with suppress(OSError):
                path.unlink()
    return folder / name
