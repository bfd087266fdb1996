"""Exchanging some of a folder's files for others in one step, and leaving the rest of the folder alone.

No system renames several files at once. So each name first becomes a link, through `.pvinet/now`, to its old file. One
rename then turns `now` from the old files to the new, and the links give way to the files that they show. At every
moment the names show one side, whole.

Where links cannot be made (Windows, memory sticks), the old files all move out before `now` turns and a new one moves
in. A kill between those renames leaves a part of one side, never a mix, and `settle` completes it.
"""

import errno
import json
import os
import shutil
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from pvinet.io.writing.files import move
from pvinet.io.writing.locks import try_lock

WORK_FOLDER = ".pvinet"

# Long enough for another process to settle the folder, which takes milliseconds.
_WAIT_S = 1.0
# Windows gives the right to make links to administrators only.
_LINKS = sys.platform != "win32"


class BusyError(Exception):
    """Another process or thread is writing to the folder."""


class Swap:
    """The new files are written into `new`. Make one with `swapping`."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._work = folder, folder / WORK_FOLDER
        self.new, self._old = self._work / "new", self._work / "old"
        self._now, self._plan, self._next = self._work / "now", self._work / "plan.json", self._work / "next"

    def exchange(self, old: Sequence[str], new: Sequence[str]) -> None:
        """Put the files `new` in place of the files `old`. The first of each goes out first, and comes in last."""
        for name in new:
            with (self.new / name).open("r+b") as file:
                os.fsync(file.fileno())
        # These two fail if an earlier exchange could not be cleared away.
        self._old.mkdir()
        self._next.unlink(missing_ok=True)
        names = list(dict.fromkeys([*old, *new]))
        linked = _LINKS and self._can_link()
        self._next.write_text(json.dumps({"old": old, "new": new}), "utf-8")
        move(self._next, self._plan)
        self._turn("old", linked)
        for name in names:
            self._retire(name, linked)
        self._turn("new", linked)
        try:
            self.settle()
        except OSError:
            if linked:
                return  # the links show the new files, whole
            for name in new:
                if not (self.new / name).exists():
                    move(self._folder / name, self.new / name)
            self._turn("old", linked)
            raise

    def settle(self) -> None:
        """Bring in the files of the side that `now` names, and clear away the rest. It may be interrupted too."""
        if os.path.lexists(self._now):
            plan = json.loads(self._plan.read_bytes())
            side = self._now.readlink().name if self._now.is_symlink() else self._now.read_text("utf-8")
            if side not in ("old", "new") or any(Path(n).anchor or ".." in Path(n).parts for n in _all(plan)):
                raise OSError(errno.EINVAL, "pvinet did not write this, so delete it", str(self._work))
            for name in reversed(dict.fromkeys([*plan[side], *_all(plan)])):
                kept, path = self._work / side / name, self._folder / name
                is_ours = path.is_symlink() and WORK_FOLDER in path.readlink().parts
                if kept.exists() and (is_ours or not path.exists()):
                    move(kept, path)
                elif is_ours:
                    path.unlink()
            self._now.unlink()
        for path in self._work.iterdir():
            with suppress(OSError):  # the next run tries again
                if path.name != "lock":
                    shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()

    def _can_link(self) -> bool:
        try:
            self._next.symlink_to("old")
        except OSError:
            return False
        self._next.unlink()
        return True

    def _turn(self, side: str, linked: bool) -> None:
        self._next.symlink_to(side) if linked else self._next.write_text(side, "utf-8")
        move(self._next, self._now)

    def _retire(self, name: str, linked: bool) -> None:
        path, kept = self._folder / name, self._old / name
        if path.exists():
            kept.parent.mkdir(parents=True, exist_ok=True)
            if not linked:
                move(path, kept, named=path)
                return
            try:
                kept.hardlink_to(path.resolve())
            except OSError:  # such as a colleague's file
                shutil.copy2(path, kept)
        if linked:
            self._next.symlink_to(os.path.relpath(self._now / name, path.parent))
            move(self._next, path)


@contextmanager
def swapping(folder: Path, wait_s: float = _WAIT_S) -> Iterator[Swap]:
    """Hold the folder against other writers. It is settled before and after."""
    work, swap = folder / WORK_FOLDER, Swap(folder)
    lock = _lock(work / "lock", wait_s)
    try:
        swap.settle()
        yield swap
    finally:
        with suppress(OSError):
            swap.settle()
        # Deleted while it is held, so that `_lock` can tell. Windows deletes no file that anybody has open.
        if lock and sys.platform == "win32":
            lock.close()
        with suppress(OSError):
            (work / "lock").unlink(missing_ok=True)
            work.rmdir()
        if lock:
            lock.close()


def settle(folder: Path) -> None:
    """Complete what a killed writer left. Raises `BusyError` if the writer is alive."""
    if (folder / WORK_FOLDER).is_dir():
        with swapping(folder, wait_s=0):
            pass


def is_turning(folder: Path) -> bool:
    """Whether files are being exchanged at this moment, or were when their writer was killed."""
    return os.path.lexists(folder / WORK_FOLDER / "now")


def _all(plan: dict[str, list[str]]) -> list[str]:
    return [*plan["old"], *plan["new"]]


def _lock(path: Path, wait_s: float) -> IO[bytes] | None:
    """None on a network share that has no locks."""
    deadline = time.monotonic() + wait_s
    while True:
        lock = None
        try:
            if (lock := try_lock(path)) and os.path.samestat(os.fstat(lock.fileno()), path.stat()):
                return lock
        except FileNotFoundError:  # the last holder has just cleared it away
            if time.monotonic() > deadline:
                raise
        except OSError as error:
            if error.errno not in (errno.ENOLCK, errno.ENOTSUP, errno.ENOSYS):
                raise
            return None
        if lock:
            lock.close()
        if time.monotonic() > deadline:
            raise BusyError
        time.sleep(0.02)
