"""Writing files so that nobody ever reads half of one."""

import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# On Windows, virus scanners and backup programs hold a file for a moment after it was written.
_PAUSES_S = (0.01, 0.03, 0.1, 0.3)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` if the block ends without an error."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{secrets.token_hex(4)}.{path.name}")
    try:
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        move(scratch, path)
    except OSError as error:
        if error.errno and str(error.filename or scratch) == str(scratch):
            raise with_name_of(path, error) from None
        raise
    finally:
        with suppress(OSError):
            scratch.unlink()


def move(source: Path, target: Path, named: Path | None = None) -> None:
    """Rename over whatever is there. An error names the target, unless the user knows the file as `named`."""
    for pause_s in (*_PAUSES_S, None):
        try:
            source.replace(target)
            return
        except OSError as error:
            if pause_s is None or not isinstance(error, PermissionError):
                raise with_name_of(named or target, error) from None
            time.sleep(pause_s)


def with_name_of(path: Path, error: OSError) -> OSError:
    """The same error, about a file that the user knows."""
    return type(error)(error.errno, error.strerror or str(error), str(path))


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def as_cell(text: str) -> str:
    """Guard a user's text for a CSV cell, so that a spreadsheet shows it rather than runs it as a formula."""
    return f"'{text}" if text.lstrip("'").startswith(("=", "+", "-", "@", "\t", "\r")) else text


def from_cell(cell: str) -> str:
    """Undo `as_cell`."""
    return cell[1:] if cell.startswith("'") and as_cell(cell[1:]) == cell else cell
