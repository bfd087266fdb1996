"""All that kernels ask of Numba. It is imported when the first of them is to run compiled."""

import functools
import logging
from collections.abc import Callable
from contextlib import suppress
from pickle import UnpicklingError
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, IndexDataCacheFile, NullCache
from numba.core.runtime import rtsys
from numba.extending import overload, register_jitable

from rulebased import kernel_cache
from rulebased.interpreting import plain


def register(subroutine: Callable[..., Any]) -> None:
    register_jitable(error_model="numpy", no_cfunc_wrapper=True)(subroutine)


def dispatcher(function: Callable[..., Any], cache_name: str) -> Any:
    """The function, compiled or loaded at its first call with each set of types."""
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    compiled._cache = _Cache(cache_name)
    return compiled


@overload(plain)
def _plain(array):  # type: ignore[no-untyped-def]
    return lambda array: array


class _Cache(NullCache):
    """Numba's files under our names. Its own cache would first load the whole compiler, which doubles a short run."""

    def __init__(self, name: str) -> None:
        folder = kernel_cache.folder()
        self._files = folder and IndexDataCacheFile(str(folder), name, source_stamp=name)
        self._packer = object.__new__(CompileResultCacheImpl)

    def load_overload(self, signature: Any, context: Any) -> Any:
        if self._files:
            rtsys.initialize(context)
            try:
                stored = self._files.load((signature, context.codegen().magic_tuple()))
                # Two processes that saved at once may have mixed up the index.
                if stored and stored[0] == (signature, context.codegen().magic_tuple()):
                    return self._packer.rebuild(context, stored[1])
            except (OSError, EOFError, UnpicklingError):
                with suppress(OSError):
                    self._files.flush()
        _before_compiling()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if self._files and not result.library.has_dynamic_globals:
            key = signature, result.codegen.magic_tuple()
            with suppress(OSError):  # a full disk costs time, and no result
                self._files.save(key, (key, self._packer.reduce(result)))


@functools.cache
def _before_compiling() -> None:
    how_often = "once" if kernel_cache.folder() else "each time: set NUMBA_CACHE_DIR to a folder that can be written"
    logging.getLogger(__name__).warning("Compiling for this computer. That takes about a minute, %s.", how_often)
