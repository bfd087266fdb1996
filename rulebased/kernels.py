"""Loops that run in plain Python on short signals and compiled by Numba on long ones.

Importing Numba takes about as long as scoring a minute without it, and the first compilation far longer. So a kernel
is interpreted until it has been given enough samples to repay that. Both ways give the same bits as long as kernels
work on float64 and integers: NumPy and Numba promote float32 differently.
"""

import functools
import logging
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
R = TypeVar("R")

# Loading compiled code from Numba's cache costs about as much as interpreting this many samples.
COMPILE_AFTER_SAMPLES = 20_000
# Filling that cache costs more than interpreting this many.
_FIRST_COMPILE_AFTER_SAMPLES = 150_000

_unregistered: list[Callable[..., Any]] = []
_compiling = threading.Event()
_lock = threading.Lock()


def use_compiled() -> None:
    """Compile from now on. Live streams call this first, so that no later chunk waits for the switch."""
    _compiling.set()


def worth_compiling(samples: float) -> bool:
    """Whether this much signal is done sooner by compiled kernels."""
    return samples > _FIRST_COMPILE_AFTER_SAMPLES or (samples > COMPILE_AFTER_SAMPLES and _compiled_before())


def subroutine(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a plain function as callable from inside a kernel."""
    _unregistered.append(function)
    return function


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a function that Python calls and Numba may compile. Its first argument is the array that sets its cost."""
    compiled: Callable[P, R] | None = None
    interpreted_samples = 0

    @functools.wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> R:
        nonlocal compiled, interpreted_samples
        if compiled is None:
            interpreted_samples += len(np.atleast_1d(args[0]))  # type: ignore[call-overload]
            if not (_compiling.is_set() or worth_compiling(interpreted_samples)):
                return function(*args, **kwargs)
            compiled = _compile(function)
        return compiled(*args, **kwargs)

    return run


def _compile(function: Callable[P, R]) -> Callable[P, R]:
    with _lock:
        from numba.extending import register_jitable

        use_compiled()
        _announce()
        while _unregistered:
            register_jitable(error_model="numpy")(_unregistered.pop())
        return _dispatcher(function)


def _dispatcher(function: Callable[..., Any]) -> Any:
    import numba

    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # no writable folder for the cache, as under a locked-down service account
        return numba.njit(nogil=True, error_model="numpy")(function)


@functools.cache
def _compiled_before() -> bool:
    """Whether Numba's cache for this package holds anything."""
    folder = _dispatcher(use_compiled).stats.cache_path
    return folder is not None and any(Path(folder).glob("*.nbi"))


@functools.cache
def _announce() -> None:
    if not _compiled_before():
        logging.getLogger(__name__).warning("Compiling for this computer. That takes about a minute, once.")
