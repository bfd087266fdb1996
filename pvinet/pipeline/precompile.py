"""Filling the cache of compiled kernels, so that nobody has to wait for it."""

import os
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import numpy as np

from pvinet import tables
from pvinet.io import read
from pvinet.io.writing.locks import try_lock
from pvinet.options import ScoreOptions
from pvinet.pipeline.offline import score_in_memory
from pvinet.resources import example_path
from rulebased import kernel_cache, kernels

SWITCH = "PVINET_BACKGROUND_COMPILE"
_LOCK_FILE = "compiling.lock"


def fill_cache() -> None:
    """Take the example, and a long table, through every kernel."""
    kernels.use_compiled()
    for detector in ("cnn", "rules"):
        score_in_memory(read(example_path()), ScoreOptions(detector))
    tables.csv_rows({"start_s": np.zeros(1000), "label": np.full(1000, "gap", object)})


def compile_in_background(for_workers: bool = False) -> "subprocess.Popen[bytes] | None":
    """Start a process of the lowest priority that fills the cache and ends, if this one has missed it.

    `for_workers` is for a command that has other processes score: any kernel that is not cached counts as missed.
    """
    if os.environ.get(SWITCH) == "0":
        return None
    missed = _lacks_any() if for_workers else kernels.missed_compiled_code()
    if not missed or not (folder := kernel_cache.folder()):
        return None
    with suppress(OSError):
        return subprocess.Popen(
            [sys.executable, "-m", __name__],
            # It must hold on to neither the user's folder nor the pipes of whoever waits for this command.
            cwd=Path(__file__).parents[2],
            env=os.environ | {"NUMBA_CACHE_DIR": str(folder.parent)},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            creationflags=getattr(subprocess, "IDLE_PRIORITY_CLASS", 0) | getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    return None


def _lacks_any() -> bool:
    for module in ("io.table.scanner", "pipeline.cnn.detector", "pipeline.rules"):
        import_module(f"pvinet.{module}")
    return not all(each.is_cached() for each in kernels.KERNELS)


def _fill_unless_another_does() -> None:
    if sys.platform != "win32":
        os.nice(19)
    if (folder := kernel_cache.folder()) and (lock := try_lock(folder / _LOCK_FILE)):
        with lock:
            fill_cache()


if __name__ == "__main__":
    _fill_unless_another_does()
