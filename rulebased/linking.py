"""Running a kernel's machine code with llvmlite alone. Numba takes ten times as long to start."""

import builtins
import ctypes
import functools
import math
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from types import ModuleType
from typing import Any

import llvmlite.binding as llvm

from rulebased.kernel_cache import MachineCode

# As CPython calls a function that is written in C: with its object, its arguments and its keywords.
_ENTRY = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
_HELPERS = "numba._helperlib"


@functools.cache
def processor() -> str:
    """All that the machine code for this computer may rely on."""
    features = ""
    with suppress(RuntimeError):  # LLVM cannot list them on every system
        features = llvm.get_host_cpu_features().flatten()
    return f"{llvm.get_process_triple()} {llvm.get_host_cpu_name()} {features}"


def link(compiled: MachineCode) -> Callable[[tuple[Any, ...]], Any]:
    """A function of the tuple of arguments. It does not check their types."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target().create_target_machine(jit=True))
    engine.add_object_file(llvm.ObjectFileRef.from_data(compiled.code))
    # Numba's entry insists on an environment, but would read it only to return an array.
    ctypes.c_void_p.from_address(engine.get_global_value_address(compiled.environment)).value = id(None)
    entry = _ENTRY(engine.get_function_address(compiled.entry))
    # The code stays to the end of the process, as a thread may be running it until then.
    engine.detach()
    return lambda args: entry(None, args, None)


@functools.cache
def _target() -> Any:
    """Set LLVM up as Numba does, with the names that its code refers to."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.add_symbol("_Py_NoneStruct", id(None))
    for name, value in vars(builtins).items():
        if isinstance(value, type) and issubclass(value, BaseException):
            llvm.add_symbol(f"PyExc_{name}", id(value))
    for name, address in _helpers().c_helpers.items():
        llvm.add_symbol(f"numba_{name}", address)
        if hasattr(math, name):  # Windows may have several C libraries loaded, and this is Python's
            llvm.add_symbol(name, address)
    return llvm.Target.from_triple(llvm.get_process_triple())


def _helpers() -> ModuleType:
    """Numba's small C library, without the package around it if that can be done."""
    package = find_spec("numba")
    spec = package and PathFinder.find_spec(_HELPERS, package.submodule_search_locations)
    with suppress(ImportError):
        if spec and spec.loader and "numba" not in sys.modules:
            spec.loader.exec_module(module := module_from_spec(spec))
            sys.modules.pop(_HELPERS, None)  # or Numba, if it comes later, would not make it its own
            return module
    return import_module(_HELPERS)
