"""The tables of a `VentilatorLog`, from rows in any order."""

from collections.abc import Iterable, Mapping

import pandas as pd


def wide(frame: pd.DataFrame, known: Mapping[str, str]) -> pd.DataFrame:
    """Time and the known columns that hold anything, in the usual order."""
    names = [name for name in known if name in frame and frame[name].notna().any()]
    return frame[["time_s", *names]].astype("float64").reset_index(drop=True)


def changes(frame: pd.DataFrame) -> pd.DataFrame:
    """The first row, and each that differs from the one before in more than its time."""
    values = frame.drop(columns="time_s")
    before = values.shift()
    same = (values.eq(before) | (values.isna() & before.isna())).all(axis=1)
    return frame[~same].reset_index(drop=True)


def long(rows: Iterable[tuple], **types: type) -> pd.DataFrame:
    """Rows of time and the named columns, sorted by time."""
    frame = pd.DataFrame(list(rows), columns=["time_s", *types]).astype({"time_s": float, **types})
    return frame.sort_values("time_s", kind="stable", ignore_index=True)
