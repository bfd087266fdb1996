"""Loops that run in plain Python until Numba has compiled them.

Compiling takes as long as interpreting several hours of signal, so a kernel that is not in the cache is interpreted
until the signal repays it. Both ways give the same bits as long as kernels work on float64 and integers, store no
fraction in a whole number, and negate truth values with `not`. A kernel makes no array or list, and returns only
numbers: its caller gives it room for the rest.
"""

import functools
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

from rulebased import kernel_cache
from rulebased.interpreting import Interpreted

P = ParamSpec("P")
R = TypeVar("R")

# Up to here, compiled code saves too little for anyone to miss it.
_MISSED_AFTER_SAMPLES = 12_000
_COMPILE_AFTER_SAMPLES = 1_500_000
_NUMBERS = {int: "int", np.int64: "int", float: "float", np.float64: "float", bool: "bool", np.bool_: "bool"}
# Numba's own switch, for debugging and for emulators.
_JIT_DISABLED = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")

KERNELS: list["Kernel"] = []
_subroutines: list[Callable[..., Any]] = []
_missing, _compiling = threading.Event(), threading.Event()
_brief = ContextVar("brief", default=False)
_lock = threading.Lock()


def use_compiled() -> None:
    """Compile from now on. Live streams call this first, so that no later chunk waits for the switch."""
    _missing.set()
    _compiling.set()


def expect(samples: float) -> None:
    """Tell how much signal is coming, so that none of it is interpreted in vain."""
    if samples > _COMPILE_AFTER_SAMPLES:
        use_compiled()
    elif samples > _MISSED_AFTER_SAMPLES:
        _missing.set()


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
    missed = _missing.is_set() and not _JIT_DISABLED
    return missed and any(each.interpreted_samples and not each.is_cached() for each in KERNELS)


def subroutine(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a plain function as callable from inside a kernel."""
    _subroutines.append(function)
    return function


class Kernel(Generic[P, R]):
    """A function that Python calls and Numba may compile. Its first argument is the array that sets its cost."""

    def __init__(self, function: Callable[P, R]) -> None:
        self.function, self.interpreted = function, Interpreted(function)
        self.interpreted_samples = 0
        self._always_compiled = False
        # By the types of the arguments.
        self._linked: dict[tuple[Any, ...], Callable[[tuple[Any, ...]], R]] = {}
        functools.update_wrapper(self, function)
        KERNELS.append(self)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        if not self.runs_compiled():
            self.interpreted_samples += len(args[0])  # type: ignore[arg-type]
            expect(self.interpreted_samples)
            if not self.runs_compiled():
                return self.interpreted(*args, **kwargs)
        types = _types(args)
        return (self._linked.get(types) or self._link(types, args))(args)

    @functools.cached_property
    def _cache_name(self) -> str:
        return kernel_cache.name_of(self.function)

    def is_cached(self) -> bool:
        return kernel_cache.holds(self._cache_name)

    def runs_compiled(self) -> bool:
        """Whether the next call would."""
        if _JIT_DISABLED:
            return False
        return self._always_compiled or (_compiling.is_set() and not _brief.get()) or self.is_cached()

    def use_compiled(self) -> None:
        """From now on, however short its input."""
        self._always_compiled = True

    def _link(self, types: tuple[Any, ...], args: tuple[Any, ...]) -> Callable[[tuple[Any, ...]], R]:
        from rulebased import linking

        with _lock:
            variant = f"{linking.processor()} {types}"
            if not (code := kernel_cache.load(self._cache_name).get(variant)):
                from rulebased.compiling import machine_code

                code = machine_code(self.function, args, _subroutines)
                kernel_cache.save(self._cache_name, variant, code)
            self._linked[types], self._always_compiled = linking.link(code), True
        return self._linked[types]


def _types(values: tuple[Any, ...]) -> tuple[Any, ...]:
    """All that machine code takes for granted of arrays, numbers and tuples of them."""
    return tuple(
        [
            (value.dtype, value.ndim, (flags := value.flags).c_contiguous, flags.fnc)
            if isinstance(value, np.ndarray)
            else _NUMBERS.get(type(value)) or (getattr(value, "_fields", None), _types(value))
            for value in values
        ]
    )


kernel = Kernel
