"""The Puritan Bennett 840's serial output: rows without a header, between markers of breaths."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from pvinet.io.table.clock import Timing
from pvinet.io.table.layout import Layout, check_width, describe_columns, split_head, table_layout
from pvinet.io.table.stamps import split_stamp, to_datetime
from pvinet.options import ReadOptions

PB840_RATE_HZ = 50
PB840_BREATH = re.compile(r'BS"?\s*[,;\t|]\s*"?\s*S:', re.IGNORECASE)
PB840_STAMP = re.compile(r"\W*([0-9]{4})" + r"-([0-9]{2})" * 5 + r"[.,]([0-9]{1,6})\W*$")
_PB840_MARKERS = re.compile(rf"\W*(?:{PB840_BREATH.pattern}\s*[0-9]+|BE)\W*$|{PB840_STAMP.pattern}", re.IGNORECASE)


def pb840_layout(titles: Sequence[str], lines: Sequence[str], options: ReadOptions, waveforms: bool) -> Layout:
    """Rows of flow and pressure at 50 Hz, between markers that are passed over."""
    head = split_head(None, [line for line in lines if not _PB840_MARKERS.match(line)])
    head = replace(head, columns=describe_columns(["flow [L/min]", "pressure [cmH2O]"]))
    check_width(head)
    layout = table_layout(head, replace(options, rate_hz=options.rate_hz or PB840_RATE_HZ), waveforms, "PB-840")
    return replace(layout, timing=Timing(None, _pb840_anchor(titles)), markers=_PB840_MARKERS)


def _pb840_anchor(titles: Sequence[str]) -> tuple[datetime, float] | None:
    """A stamp dates the row after it, so rows of an unfinished first breath lie before it."""
    rows = 0
    for line in titles:
        if match := PB840_STAMP.match(line):
            stamp = split_stamp("{}-{}-{} {}:{}:{}.{}".format(*match.groups()))
            moment = to_datetime(stamp, "ymd") if stamp else None
            return (moment, rows / PB840_RATE_HZ) if moment else None
        rows += bool(re.fullmatch(r"\s*-?[0-9.]+,\s*-?[0-9.]+\s*", line))
    return None
