"""Where compiled kernels are kept, and under what names. Asking costs no import of Numba."""

import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


@functools.cache
def folder() -> Path | None:
    """The first place that can be written. There may be none, as under a locked-down service account."""
    for place in _places():
        with suppress(OSError):
            place.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=place).close()
            return place
    return None


def holds(name: str) -> bool:
    place = folder()
    return place is not None and (place / f"{name}.nbi").exists()


def name_of(function: Callable[..., Any]) -> str:
    """A name that changes with the kernel, its subroutines, their constants, Python and Numba.

    Numba itself looks at the kernel's own file alone, and would run old code after an upgrade that changed another.
    """
    parts = [sys.implementation.cache_tag, _numba_release(), function.__module__, *_describe(function, set())]
    return f"{function.__name__.strip('_')}-{hashlib.sha256(repr(parts).encode()).hexdigest()[:20]}"


def _places() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen).absolute() / "kernels"
    yield Path(__file__).parent / "__pycache__" / "kernels"
    with suppress(RuntimeError):  # no home folder
        usual = Path("~/Library/Caches" if sys.platform == "darwin" else "~/.cache")
        own = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
        yield Path(own or usual.expanduser()) / "pvinet" / "kernels"


@functools.cache
def _numba_release() -> bytes:
    spec = find_spec("numba")
    with suppress(OSError):
        if spec and spec.origin:
            return Path(spec.origin).with_name("_version.py").read_bytes()
    return b""


def _describe(value: Any, seen: set[Any]) -> Iterator[object]:
    """All that compiled code takes from a value."""
    if isinstance(value, FunctionType):
        yield value.__qualname__
        if value not in seen:
            seen.add(value)
            yield from _describe((value.__defaults__, *value.__annotations__.values()), seen)
            yield from _describe_code(value.__code__, value.__globals__, seen)
    elif isinstance(value, tuple | list | frozenset):
        yield len(value), getattr(value, "_fields", None)
        for each in sorted(value) if isinstance(value, frozenset) else value:
            yield from _describe(each, seen)
    elif isinstance(value, np.ndarray):
        yield str(value.dtype), value.shape, value.tobytes()
    elif isinstance(value, int | float | str | bytes | range | slice | np.generic | np.dtype):
        yield value
    else:
        yield getattr(value, "__name__", None), getattr(value, "_fields", None)


def _describe_code(code: CodeType, scope: dict[str, Any], seen: set[Any]) -> Iterator[object]:
    yield code.co_code, code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _describe_code(constant, scope, seen)
        else:
            yield from _describe(constant, seen)
    for value in [scope[name] for name in code.co_names if name in scope]:
        if not isinstance(value, ModuleType):
            yield from _describe(value, seen)
        elif value.__name__ not in ("math", "numpy"):
            yield from _describe([vars(value).get(name) for name in code.co_names], seen)
