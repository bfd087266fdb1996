"""Putting the rows of two files side by side. The result does not depend on how either is cut into pieces.

A logger gives both values of a sample the same stamp, but now and then loses one of them. Its stamps repeat and run
backwards, so the files cannot be sorted and merged: they are walked through, and searched where they part.
"""

import numpy as np

# How many rows are searched for the stamp of the other file. Only rows whose stamps differ wait for them.
_AHEAD = 64
# Files with fewer stamps in common than this share of their first rows were stamped separately.
_FIRST_ROWS, _FEWEST_COMMON = 256, 0.4
# A row that is this much earlier than all coming rows of the other file has no partner.
_APART_S = 1.0
_ROWS_AT_ONCE = 4096


class Pairing:
    """Takes rows shaped (2, rows), seconds and value, from sides 0 and 1.

    Attributes:
        lone: For each side, how many rows had no partner. At either end of the recording they are left out.
        by_stamp: Whether the sides share their stamps. If not, rows are paired in order.
        wanted: The side whose next rows are needed to go on.
    """

    def __init__(self) -> None:
        self.lone = [0, 0]
        self.by_stamp: bool | None = None
        self.wanted = 0
        self.ended = [False, False]
        self._rows = [np.empty((2, 0)), np.empty((2, 0))]
        self._begun = False

    def push(self, side: int, rows: np.ndarray, final: bool = False) -> np.ndarray:
        """The rows that are now settled, shaped (3, rows): seconds and both values, of which one may be NaN."""
        self._rows[side] = np.concatenate([self._rows[side], rows], axis=1)
        self.ended[side] |= final
        pieces = [np.empty((3, 0))]
        while (piece := self._next()) is not None:
            pieces.append(piece)
        return np.concatenate(pieces, axis=1)

    def _has(self, count: int) -> bool:
        for side in (0, 1):
            if self._rows[side].shape[1] < count and not self.ended[side]:
                self.wanted = side
                return False
        return True

    def _next(self) -> np.ndarray | None:
        if not self._has(_FIRST_ROWS if self.by_stamp is None else 1):
            return None
        times = [rows[0, :_ROWS_AT_ONCE] for rows in self._rows]
        both = min(map(len, times))
        if not both:
            self.lone = [count + rows.shape[1] for count, rows in zip(self.lone, self._rows, strict=True)]
            self._rows, self.wanted = [rows[:, :0] for rows in self._rows], int(self.ended[0])
            return None
        if self.by_stamp is not None:
            apart_s = np.abs(times[0][:both] - times[1][:both])
            if together := _leading(apart_s <= (0 if self.by_stamp else _APART_S)):
                self._begun = True
                return np.concatenate([self._take(0, together), self._take(1, together)[1:]])
        if self.by_stamp and not self._has(2):
            return None
        for side in (0, 1):  # the usual case needs no long wait
            if self.by_stamp and times[1 - side][0] in times[side][1:2]:
                return self._alone(side, 1)
        if not self._has(_AHEAD):
            return None
        for side in (0, 1):
            if early := _leading(times[side] < times[1 - side][:_AHEAD].min() - _APART_S):
                return self._alone(side, early)
        if self.by_stamp is None:
            common = [np.isin(times[side][:_FIRST_ROWS], times[1 - side][:_FIRST_ROWS]).mean() for side in (0, 1)]
            self.by_stamp = bool(max(common) >= _FEWEST_COMMON)
            return np.empty((3, 0))
        found = [(_leading(times[side][:_AHEAD] != times[1 - side][0]), side) for side in (0, 1)]
        found = [(skip, side) for skip, side in found if self.by_stamp and skip < min(_AHEAD, len(times[side]))]
        skip, side = min(found, default=(1, int(times[1][0] < times[0][0])))
        return self._alone(side, skip)

    def _take(self, side: int, count: int) -> np.ndarray:
        taken, self._rows[side] = self._rows[side][:, :count], self._rows[side][:, count:]
        return taken

    def _alone(self, side: int, count: int) -> np.ndarray:
        self.lone[side] += count
        table = np.full((3, count), np.nan)
        table[[0, 1 + side]] = self._take(side, count)
        return table if self._begun else table[:, :0]


def _leading(flags: np.ndarray) -> int:
    """How many are true before the first that is not."""
    return len(flags) if flags.all() else int(flags.argmin())
