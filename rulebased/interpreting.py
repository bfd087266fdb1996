"""Running a kernel in Python, on Python's own numbers.

Arithmetic on NumPy's scalars is several times slower than on `float` and `int`. So a kernel gets each one-dimensional
array as a memoryview of itself, and each record as a dictionary.
"""

from collections.abc import Callable
from contextvars import ContextVar
from operator import index
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
R = TypeVar("R")

_on_views = ContextVar("on_views", default=False)


def plain(array: np.ndarray) -> np.ndarray:
    """In a kernel: a table or a new array, of which only single elements and ranges of rows will be taken."""
    return memoryview(array) if _on_views.get() and len(array) else array  # type: ignore[return-value,arg-type]


class Interpreted(Generic[P, R]):
    """A kernel without Numba.

    A memoryview has no `sum`, and a `float` does not divide by zero. If a call fails, its arrays are put back and it is
    made again on the arrays themselves, as are all later calls. `failure` then holds the reason.
    """

    def __init__(self, function: Callable[P, R]) -> None:
        self._function: Callable[..., R] = function
        self.failure: str | None = None

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        if self.failure is None:
            views, token = _Views(), _on_views.set(True)
            try:
                result = self._function(*map(views.of, args), **kwargs)
                views.store_records()
                return _as_arrays(result)
            except (ArithmeticError, AttributeError, LookupError, NotImplementedError, TypeError, ValueError) as error:
                self.failure = repr(error)
                views.undo()
            finally:
                _on_views.reset(token)
        return self._function(*args, **kwargs)


class _Records(list[dict[str, Any]]):
    """As in an array, storing a record copies it."""

    def __setitem__(self, place: Any, record: Any) -> None:
        self[place].update(record)


class _Views:
    """The arguments of one call."""

    def __init__(self) -> None:
        self._before: list[tuple[np.ndarray, np.ndarray]] = []
        self._records: list[tuple[np.ndarray, _Records]] = []

    def of(self, value: Any) -> Any:
        if isinstance(value, tuple):
            return getattr(type(value), "_make", tuple)(map(self.of, value))
        if not isinstance(value, np.ndarray):
            return value.item() if isinstance(value, np.number | np.bool_) else value
        if value.flags.writeable:
            self._before.append((value, value.copy()))
        if value.ndim != 1:
            return value
        if value.dtype.names is None:
            return value.data
        records = _Records(dict(zip(value.dtype.names, fields, strict=True)) for fields in value.tolist())
        self._records.append((value, records))
        return records

    def store_records(self) -> None:
        for array, records in self._records:
            for name in array.dtype.names if records and array.dtype.names else ():
                values = [record[name] for record in records]
                array[name] = [*map(index, values)] if array.dtype[name].kind == "i" else values

    def undo(self) -> None:
        for array, before in self._before:
            array[...] = before


def _as_arrays(result: Any) -> Any:
    if isinstance(result, tuple):
        return getattr(type(result), "_make", tuple)(map(_as_arrays, result))
    return np.asarray(result) if isinstance(result, memoryview) else result
