"""The levels of trust, and the `trust` entry of a summary."""

from collections.abc import Iterable
from typing import Any, NamedTuple

LEVELS = GOOD, DOUBTFUL, UNSUPPORTED = ("good", "doubtful", "unsupported")
# What each means for the reader.
MEANINGS = {
    GOOD: "no sign of a misreading",
    DOUBTFUL: "check before you use the index",
    UNSUPPORTED: "do not use the index",
}


class Reason(NamedTuple):
    """`sign` names it for programs and in the manual. `text` says what was seen and what to do."""

    sign: str
    level: str
    text: str


def verdict(reasons: Iterable[Reason]) -> dict[str, Any]:
    """The gravest level, with its reasons alone: doubts about findings are idle where the findings mean nothing."""
    found = list(reasons)
    level = max((reason.level for reason in found), key=LEVELS.index, default=GOOD)
    found = [reason for reason in found if reason.level == level]
    return {"level": level, "reasons": [reason.text for reason in found], "signs": [reason.sign for reason in found]}
