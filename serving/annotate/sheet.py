"""The labels of one recording. An edit is on disk before it is confirmed, and only if it saw the present labels."""

import secrets
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from pvinet.annotated_set import ANNOTATION_COLUMNS, REVIEWED, SAMPLED, Entry, check_within, write_annotations
from pvinet.errors import PvinetError
from pvinet.evaluation.matching import covered_s, holders, merge, subtract
from serving.annotate.collection import Collection

Row = tuple[float, float, str]

_KEPT_CHANGES = 2000
# A key point may lie on the very edge of its cycle.
_EDGE_S = 0.002
_ANSWERED = (REVIEWED, SAMPLED)


class ConflictError(Exception):
    """The labels are no longer those that an edit was made on."""


@dataclass(frozen=True, eq=False)
class _Change:
    """Rows to take out and to put in, provided that the rows in `span` are those that were `seen`.

    One that is made `blind` has seen the sample's rows only, and takes the place of any others in its span.
    """

    span: tuple[float, float]
    seen: set[Row]
    remove: set[Row]
    add: pd.DataFrame
    blind: bool = False


class Sheet:
    """`classes` serve if the entry names none. Rows are read again whenever somebody else has written them."""

    def __init__(self, collection: Collection, entry: Entry, classes: tuple[str, ...], duration_s: float) -> None:
        self._collection, self._entry, self._duration_s = collection, entry, duration_s
        self.classes = classes
        self._stamps: object = None
        self._undoing: dict[str, _Change] = {}
        self._table = pd.DataFrame()
        self.table()

    def table(self, sample: bool = False) -> pd.DataFrame:
        """The present rows, or only those of the blind `sample`. To the page, a sampled span is a reviewed one."""
        with self._collection.locked():
            self._refresh()
            table = _of_sample(self._table) if sample else self._table
            return table.replace({"label": {SAMPLED: REVIEWED}})

    def sampled(self) -> np.ndarray:
        """The spans of the blind sample, as they were at the last call of `table`."""
        return _spans(self._table, [SAMPLED])

    def edit(
        self,
        span: tuple[float, float],
        seen: Iterable[Row],
        remove: Iterable[Row],
        add: Iterable[Row],
        by: str,
        resent: bool = False,
        sample: bool = False,
    ) -> str:
        """Save an edit, perhaps to the `sample`, and return its key for undo. One that is `resent` may be there."""
        added = _rounded(pd.DataFrame(list(add), columns=list(ANNOTATION_COLUMNS)))
        if unknown := set(added["label"]) - {*self.classes, REVIEWED}:
            raise PvinetError(f"This recording is not being labelled for {', '.join(sorted(unknown))}.")
        if (added["end_s"] > self._duration_s + _EDGE_S).any():
            raise PvinetError(f"The recording ends at {self._duration_s:g} s, and so must its labels.")
        added = added.assign(labelled_by=by, labelled_at=datetime.now().astimezone().isoformat(timespec="seconds"))
        names = {REVIEWED: SAMPLED} if sample else {}
        seen, remove = ({(*row[:2], names.get(row[2], row[2])) for row in rows} for rows in (seen, remove))
        added = added.assign(label=[names.get(label, label) for label in added["label"]])
        return self._apply(_Change(span, seen, remove, added, sample), by, resent)

    def undo(self, key: str) -> tuple[str, tuple[float, float]]:
        """Take an edit back, to the letter. Returns the key that makes it again, and where it was."""
        if (change := self._undoing.get(key)) is None:
            raise ConflictError("That edit is too old to undo, or was made before the server was restarted.")
        return self._apply(change, None), change.span

    def progress(self, sample: bool = False) -> dict[str, Any]:
        """The reviewed time, and the number of rows of each class."""
        table = self.table(sample)
        counts = {str(label): int(count) for label, count in table["label"].value_counts().items()}
        return {"reviewed": reviewed_spans(table).tolist(), "counts": counts}

    def _refresh(self) -> None:
        if self._collection.stamps(self._entry) == self._stamps:
            return
        entry, listed = self._collection.find(self._entry.recording)
        stamps, table = self._collection.stamps(entry), _rounded(entry.read_annotations())
        check_within(table, self._duration_s, entry.annotations)
        # A file without reviewed spans is labelled throughout, unless it is plainly a blank form.
        blank = not entry.labels or (table.empty and "breath" in entry.labels)
        if listed and not blank and not table["label"].isin(_ANSWERED).any():
            whole = pd.DataFrame([(0.0, self._duration_s, REVIEWED)], columns=list(ANNOTATION_COLUMNS))
            table = pd.concat([whole, table])
        self.classes = entry.labels or self.classes
        self._entry, self._table, self._stamps = entry, table.reset_index(drop=True).fillna(""), stamps

    def _apply(self, change: _Change, by: str | None, resent: bool = False) -> str:
        with self._collection.locked():
            self._refresh()
            table, added = self._table, change.add
            if by and not change.blind and covered_s(np.array([change.span]), self.sampled())[0] > _EDGE_S:
                raise ConflictError("This breath was labelled blind for the checked index, so it stays as it is.")
            visible = _of_sample(table) if change.blind else table
            near = table[table["start_s"].isin({row[0] for row in change.remove})]
            removed = near.loc[[row in change.remove for row in _rows(near)]]
            if _inside(visible, change.span) == change.seen and set(_rows(removed)) == change.remove:
                if change.blind:
                    hidden = _overlapping(table.drop(visible.index), change.span)
                    removed, added = pd.concat([removed, hidden]), pd.concat([added, _outside(hidden, change.span)])
                table = pd.concat([table.drop(removed.index), added], ignore_index=True).fillna("")
            elif resent and _is_made(change, visible):
                # It is saved once more, because the first attempt may have ended before the manifest was written.
                removed = _rounded(pd.DataFrame(list(change.remove), columns=list(ANNOTATION_COLUMNS)))
            else:
                raise ConflictError("Another tab or person has changed this breath. Their labels have been kept.")
            table = table.drop_duplicates(list(ANNOTATION_COLUMNS))
            reach = change.add[["start_s", "end_s"]].to_numpy(float) + np.array([-_EDGE_S, _EDGE_S])
            if by and not covered_s(reach, reviewed_spans(table)).all():
                raise PvinetError("A label must lie in time that has been reviewed. Mark its breath first.")
            self._save(table, by)
            key = secrets.token_hex(8)
            self._undoing[key] = _Change(change.span, _inside(table, change.span), set(_rows(added)), removed)
            if len(self._undoing) > _KEPT_CHANGES:
                del self._undoing[next(iter(self._undoing))]
            return key

    def _save(self, table: pd.DataFrame, by: str | None) -> None:
        """The two files are written in the order in which a crash between them claims no label that is not there."""
        collection, entry = self._collection, replace(self._entry, labels=self.classes)
        if by and by not in entry.labelled_by.split("; "):
            entry = replace(entry, labelled_by="; ".join(filter(None, [entry.labelled_by, by])))
        if entry.annotations.suffix.lower() != ".csv":
            entry = replace(entry, annotations=collection.new_file(entry.annotations.stem))
        reviewed = table["label"].isin(_ANSWERED).any()
        if not reviewed:
            entry = entry if table.empty else replace(entry, labels=())
            collection.put(entry, listed=not table.empty)
        write_annotations(entry.annotations, table, (*self.classes, *entry.new_labels))
        if reviewed:
            collection.put(entry, listed=True)
        self._entry, self._table, self._stamps = entry, table, collection.stamps(entry)


def reviewed_spans(table: pd.DataFrame) -> np.ndarray:
    return _spans(table, _ANSWERED)


def _spans(table: pd.DataFrame, labels: Iterable[str]) -> np.ndarray:
    return merge(table.loc[table["label"].isin(labels), ["start_s", "end_s"]].to_numpy(float))


def _of_sample(table: pd.DataFrame) -> pd.DataFrame:
    middles = table[["start_s", "end_s"]].to_numpy(float).mean(axis=1)
    return table[(holders(middles, _spans(table, [SAMPLED])) >= 0) & (table["label"] != REVIEWED)]


def _outside(table: pd.DataFrame, span: tuple[float, float]) -> pd.DataFrame:
    """The parts of the rows that lie outside a span."""
    parts = [
        row | {"start_s": start_s, "end_s": end_s}
        for row in table.to_dict("records")
        for start_s, end_s in subtract(np.array([[row["start_s"], row["end_s"]]]), np.array([span]))
    ]
    return _rounded(pd.DataFrame(parts, columns=table.columns))


def _is_made(change: _Change, table: pd.DataFrame) -> bool:
    present, added = set(_rows(table)), set(_rows(change.add))
    wanted = (change.seen - change.remove) | added
    return _inside(table, change.span) <= wanted <= present and not present & (change.remove - added)


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype({"start_s": float, "end_s": float}).round({"start_s": 3, "end_s": 3})


def _rows(table: pd.DataFrame) -> list[Row]:
    return list(zip(*(table[name].tolist() for name in ANNOTATION_COLUMNS), strict=True))


def _inside(table: pd.DataFrame, span: tuple[float, float]) -> set[Row]:
    return set(_rows(_overlapping(table, span)))


def _overlapping(table: pd.DataFrame, span: tuple[float, float]) -> pd.DataFrame:
    return table[(table["start_s"] < span[1]) & (table["end_s"] > span[0])]
