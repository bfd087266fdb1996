"""Where compiled kernels are kept, and under what names. Asking costs no import of Numba."""

import functools
import hashlib
import marshal
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class MachineCode(NamedTuple):
    """An object file, and the names of two symbols in it."""

    code: bytes
    entry: str
    environment: str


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
    return place is not None and (place / name).exists()


def load(name: str) -> dict[str, MachineCode]:
    """A kernel's code for each processor and set of types. A damaged file is as good as none."""
    with suppress(OSError):
        stored = (place / name).read_bytes() if (place := folder()) else b""
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if checksum == hashlib.sha256(content).digest():
            return {variant: MachineCode(*fields) for variant, fields in marshal.loads(content).items()}
    return {}


def save(name: str, variant: str, code: MachineCode) -> None:
    """A full disk, or another process that saves at the same moment, costs time and no result."""
    if place := folder():
        content = marshal.dumps({key: tuple(each) for key, each in (load(name) | {variant: code}).items()})
        draft = place / f"{name}.{os.getpid()}"
        with suppress(OSError):
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(place / name)
        with suppress(OSError):
            draft.unlink()


def name_of(function: Callable[..., Any]) -> str:
    """A name that changes with the kernel, its subroutines, their constants, Python, Numba and how we call it."""
    parts = [sys.implementation.cache_tag, _compiler(), function.__module__, _describe(function)]
    return f"{function.__name__.strip('_')}-{hashlib.sha256(repr(parts).encode()).hexdigest()[:20]}.kernel"


def _places() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen).absolute() / "kernels"
    yield Path(__file__).parent / "__pycache__" / "kernels"
    with suppress(RuntimeError):  # no home folder
        usual = Path("~/Library/Caches" if sys.platform == "darwin" else "~/.cache")
        own = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
        yield Path(own or usual.expanduser()) / "pvinet" / "kernels"


@functools.cache
def _compiler() -> str:
    spec, digest = find_spec("numba"), hashlib.sha256()
    for beside, name in ((spec and spec.origin, "_version.py"), (__file__, "compiling.py")):
        with suppress(OSError):
            digest.update(Path(beside).with_name(name).read_bytes() if beside else b"")
    return digest.hexdigest()


def _describe(value: Any) -> object:
    """All that compiled code takes from a value."""
    if isinstance(value, int | float | str | bytes | range | slice | np.generic | np.dtype):
        return value
    if isinstance(value, FunctionType):
        return _digest(value)
    if isinstance(value, tuple | list | frozenset):
        return getattr(value, "_fields", None), *map(_describe, sorted(value) if type(value) is frozenset else value)
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    return getattr(value, "__name__", None), getattr(value, "_fields", None)


@functools.cache
def _digest(function: FunctionType) -> str:
    parts = (
        function.__qualname__,
        _describe(function.__defaults__),
        _describe_code(function.__code__, function.__globals__),
    )
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _describe_code(code: CodeType, scope: dict[str, Any]) -> list[object]:
    parts: list[object] = [code.co_code, code.co_names]
    parts += [_describe_code(each, scope) if isinstance(each, CodeType) else _describe(each) for each in code.co_consts]
    for value in [scope[name] for name in code.co_names if name in scope]:
        if not isinstance(value, ModuleType):
            parts.append(_describe(value))
        elif value.__name__ not in ("math", "numpy"):
            parts += [_describe(vars(value)[name]) for name in code.co_names if name in vars(value)]
    return parts
