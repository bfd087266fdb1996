"""Putting the records of a fabian log in order of real time. Its stamps are local, so they can run backwards."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from pvinet.io.table.grid import HOUR_S, is_clock_change
from pvinet.io.table.stamps import epoch_s

Record = tuple[datetime, np.ndarray]

_RECORD_S = 2
# Records that are further apart than this do not follow each other.
_NEAR_S = 60


def in_real_time(files: Sequence[Sequence[Record]], counts: Counter[str]) -> dict[datetime, np.ndarray]:
    """The records of all files, on the clock of the first. `counts` takes what had to be put right."""
    records: dict[datetime, np.ndarray] = {}
    seen: set[datetime] = set()
    last, offset_s = None, 0.0
    for file in _in_order([_without_wild_stamps(file, counts) for file in files if file]):
        # A file may start with time that another has covered.
        covered = last is not None and not _follows(last, file[0][0])
        for moment, values in file:
            if covered := covered and moment in seen:
                continue
            step_s = (moment - (last or moment)).total_seconds()
            if is_clock_change(step_s, epoch_s(moment), _NEAR_S):
                offset_s += HOUR_S if step_s < 0 else -HOUR_S
                counts["daylight saving"] += 1
            elif step_s < -_NEAR_S:
                offset_s += _RECORD_S - step_s
                counts["clock set"] += 1
            last = moment
            seen.add(moment)
            records[moment + timedelta(seconds=offset_s)] = values
    return records


def _follows(last: datetime, moment: datetime) -> bool:
    step_s = (moment - last).total_seconds()
    return 0 < step_s < _NEAR_S or is_clock_change(step_s, epoch_s(moment), _NEAR_S)


def _in_order(files: Sequence[Sequence[Record]]) -> list[Sequence[Record]]:
    """By their first stamps, except that a file goes right after the one that it continues."""
    left = sorted(files, key=lambda file: file[0][0])
    ordered: list[Sequence[Record]] = []
    while left:
        following = (i for i, file in enumerate(left) if ordered and _follows(ordered[-1][-1][0], file[0][0]))
        leading = (
            i for i, file in enumerate(left) if not any(_follows(o[-1][0], file[0][0]) for o in left if o is not file)
        )
        index = next(following, None)
        ordered.append(left.pop(next(leading, 0) if index is None else index))
    return ordered


def _without_wild_stamps(file: Sequence[Record], counts: Counter[str]) -> Sequence[Record]:
    """A garbled digit puts a record far from both its neighbours, which agree with each other."""
    if len(file) < 3:
        return file
    seconds = np.array([epoch_s(moment) for moment, _ in file])
    before, after = np.append(seconds[2], seconds[:-1]), np.append(seconds[1:], seconds[-3])
    wild = (np.abs(before - after) < _NEAR_S) & (
        np.minimum(np.abs(seconds - before), np.abs(seconds - after)) > _NEAR_S
    )
    counts["garbled"] += int(wild.sum())
    return [record for record, is_wild in zip(file, wild, strict=True) if not is_wild]
