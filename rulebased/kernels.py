"""Loops that run in plain Python on short signals and compiled by Numba on long ones.

Loading compiled code takes about as long as interpreting two minutes of signal, and compiling it as long as several
hours. So a kernel is interpreted until the signal repays one or the other. Both ways give the same bits as long as
kernels work on float64 and integers, store no fraction in a whole number, and negate truth values with `not`.
"""

import functools
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Generic, ParamSpec, TypeVar

from rulebased import kernel_cache
from rulebased.interpreting import Interpreted

P = ParamSpec("P")
R = TypeVar("R")

LOAD_AFTER_SAMPLES = 12_000
_COMPILE_AFTER_SAMPLES = 1_500_000

KERNELS: list["Kernel"] = []
_unregistered: list[Callable[..., Any]] = []
_loading, _compiling = threading.Event(), threading.Event()
_brief = ContextVar("brief", default=False)
_lock = threading.Lock()


def use_compiled() -> None:
    """Compile from now on. Live streams call this first, so that no later chunk waits for the switch."""
    _loading.set()
    _compiling.set()


def expect(samples: float) -> None:
    """Tell how much signal is coming, so that none of it is interpreted in vain."""
    if samples > _COMPILE_AFTER_SAMPLES:
        use_compiled()
    elif samples > LOAD_AFTER_SAMPLES:
        _loading.set()


@contextmanager
def brief_work() -> Iterator[None]:
    """Work that does not grow with the signal. No kernel is compiled for its sake."""
    token = _brief.set(True)
    try:
        yield
    finally:
        _brief.reset(token)


def missed_compiled_code() -> bool:
    """Whether this process would have been quicker with a full cache."""
    return _loading.is_set() and any(each.interpreted_samples and not each.is_cached() for each in KERNELS)


def subroutine(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a plain function as callable from inside a kernel."""
    _unregistered.append(function)
    return function


class Kernel(Generic[P, R]):
    """A function that Python calls and Numba may compile. Its first argument is the array that sets its cost."""

    def __init__(self, function: Callable[P, R]) -> None:
        self.function, self.interpreted = function, Interpreted(function)
        self.interpreted_samples = 0
        self._compiled: Callable[P, R] | None = None
        functools.update_wrapper(self, function)
        KERNELS.append(self)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        if self._compiled is not None:
            return self._compiled(*args, **kwargs)
        if not self.runs_compiled():
            self.interpreted_samples += len(args[0])  # type: ignore[arg-type]
            expect(self.interpreted_samples)
        return (self.compiled() if self.runs_compiled() else self.interpreted)(*args, **kwargs)

    @functools.cached_property
    def _cache_name(self) -> str:
        return kernel_cache.name_of(self.function)

    def is_cached(self) -> bool:
        return kernel_cache.holds(self._cache_name)

    def runs_compiled(self) -> bool:
        """Whether the next call would."""
        wanted = self._compiled is not None or (_compiling.is_set() and not _brief.get())
        return wanted or (_loading.is_set() and self.is_cached())

    def compiled(self) -> Callable[P, R]:
        """From now on it runs compiled, however short its input."""
        with _lock:
            if self._compiled is None:
                from rulebased import compiling

                while _unregistered:
                    compiling.register(_unregistered.pop())
                self._compiled = compiling.dispatcher(self.function, self._cache_name)
            return self._compiled


kernel = Kernel
