"""All that kernels ask of Numba. It is imported only when one of them has to be compiled.

Kernels are compiled without Numba's memory management, so they cannot allocate. Counting the references to arrays would
take as long as their work, and their machine code could not be run without importing Numba.
"""

import functools
import logging
from collections.abc import Callable, Sequence
from typing import Any

import numba
from numba.extending import overload, register_jitable

from rulebased import kernel_cache
from rulebased.interpreting import plain
from rulebased.kernel_cache import MachineCode

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def machine_code(
    function: Callable[..., Any], args: Sequence[Any], subroutines: Sequence[Callable[..., Any]]
) -> MachineCode:
    """The function for arguments of these types."""
    _warn()
    for subroutine in subroutines:
        _register(subroutine)
    types = tuple(map(numba.typeof, args))
    result = numba.njit([types], nogil=True, **_OPTIONS)(function).overloads[types]
    assert not result.library.has_dynamic_globals, "A kernel's constants must be small enough to be compiled in."
    _, _, (code, _) = result.library.serialize_using_object_code()
    return MachineCode(code, result.fndesc.llvm_cpython_wrapper_name, result.fndesc.env_name)


@functools.cache
def _register(subroutine: Callable[..., Any]) -> None:
    register_jitable(forceinline=True, **_OPTIONS)(subroutine)


@overload(plain)
def _plain(array):  # type: ignore[no-untyped-def]
    return lambda array: array


@functools.cache
def _warn() -> None:
    how_often = "once" if kernel_cache.folder() else "each time: set NUMBA_CACHE_DIR to a folder that can be written"
    logging.getLogger(__name__).warning("Compiling for this computer. That takes about a minute, %s.", how_often)
