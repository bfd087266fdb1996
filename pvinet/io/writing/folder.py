"""One folder, one result: it is written aside, and then takes the place of the old one whole or not at all."""

import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pvinet.errors import PvinetError
from pvinet.io.writing.files import with_name_of
from pvinet.io.writing.locks import try_lock
from pvinet.io.writing.ownership import MONITOR_FOLDER, SUMMARY_FILE, TABLE_FILES, own_files, read_summary
from pvinet.io.writing.swap import WORK_FOLDER, BusyError, is_turning, settle, swapping

_TURNING_S = 5


@dataclass
class Draft:
    """Write the result's files into `folder`. The other fields tell afterwards what has gone.

    Attributes:
        replaced: The summary of the result that was there, or nothing.
        removed: Its files that the new one does not have.
    """

    folder: Path
    replaced: dict[str, Any] = field(default_factory=dict)
    removed: list[str] = field(default_factory=list)


@contextmanager
def whole_result(folder: Path, extras: Iterable[str] = (), keep_extras: bool = False) -> Iterator[Draft]:
    """A draft that replaces the folder's result if the block ends without an error. One without a summary adds to it.

    Args:
        extras: Files that are planned besides the tables. What stands in their way is refused before any work is done.
        keep_extras: If the very same result is written again, keep the report and exports that it has.
    """
    if folder.is_file():
        raise PvinetError(f"{folder} is a file. Give a folder for the results.")
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        with swapping(folder) as swap, _without_monitor(folder):
            _check_way(folder, [SUMMARY_FILE, *TABLE_FILES, *extras])
            swap.new.mkdir()
            yield (draft := Draft(swap.new))
            new = sorted((path.name for path in swap.new.iterdir()), key=lambda name: (name != SUMMARY_FILE, name))
            own = _check_way(folder, new)
            before, after = read_summary(folder), read_summary(swap.new)
            old = [name for name in own if name in new or SUMMARY_FILE in new]
            if keep_extras and after and before in (after, {}):
                of_it = (after["input"]["name"], *[None] * bool(before))
                old = [name for name in old if name in new or own[name] not in of_it]
            swap.exchange(old, new)
            draft.replaced = before if after else {}
            draft.removed = [name for name in old if name not in new and not name.startswith(".")]
    except BusyError:
        raise _busy(folder) from None
    except OSError as error:
        raise _named_for_user(error, folder) from None
    finally:
        with suppress(OSError):  # only empty folders go
            for path in made:
                path.rmdir()


def wait_until_whole(folder: Path) -> None:
    """Call this before reading a folder. It completes an exchange of files that was cut short."""
    deadline = time.monotonic() + _TURNING_S
    while is_turning(folder) and time.monotonic() < deadline:
        try:
            settle(folder)
        except BusyError:
            continue
        except OSError:  # a folder that may only be read is read as it is
            return


def finish_other_writer(folder: Path) -> None:
    """For a monitor, which adds to a folder in place: complete what a killed writer left, and refuse a living one."""
    try:
        settle(folder)
    except BusyError:
        raise _busy(folder) from None


def _busy(folder: Path) -> PvinetError:
    return PvinetError(f"Another pvinet is writing to {folder}. Wait for it, or choose another folder.")


def _check_way(folder: Path, names: Iterable[str]) -> dict[str, str | None]:
    """The folder's own files, once it is sure that no other has one of these names and that none is held open."""
    own = own_files(folder)
    for name in names:
        if name not in own and (folder / name).exists():
            raise PvinetError(
                f"{folder / name} is not part of a pvinet result, so it must stay. Move it, or choose another folder."
            )
    for name in own:
        if os.access(folder / name, os.W_OK):
            (folder / name).open("r+b").close()  # Windows refuses this while Excel has the file
    return own


@contextmanager
def _without_monitor(folder: Path) -> Iterator[None]:
    """Keep a monitor from going on with the folder. Its lock goes with its state."""
    path = folder / MONITOR_FOLDER / "lock"
    state = path.with_name("state.json")
    had_state = state.is_file()
    lock = try_lock(path) if path.is_file() else nullcontext()
    if lock is None:
        raise PvinetError(f"A monitor is writing to {folder}. Stop it, or choose another folder.")
    with lock:
        yield
    if had_state and not state.exists():
        with suppress(OSError):
            path.unlink(missing_ok=True)
            path.parent.rmdir()


def _named_for_user(error: OSError, folder: Path) -> OSError:
    """An error about a file of the draft, as one about the file that it was to become."""
    if error.errno is None:
        return error
    where = Path(os.fsdecode(error.filename)) if isinstance(error.filename, str | bytes | Path) else folder
    if WORK_FOLDER in where.parts:
        where = folder / where.name if where.parent.name in ("old", "new") else folder
    return with_name_of(where, error)
