"""Which files of a folder belong to a result.

They are known by name and content. A list kept in the folder would miss the results of earlier releases, and would
claim a file that the user has since put in the place of one of ours.
"""

import html
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pvinet import tables

SUMMARY_FILE = "summary.json"
REPORT_FILE = "report.html"
BATCH_FILE = "batch.json"
MONITOR_FOLDER = "monitor"
TABLE_FILES = tuple(f"{name}.csv" for name in tables.NAMES)
PARQUET_FILES = tuple(f"{name}.parquet" for name in tables.NAMES)

_COLUMNS = (("start_s", "end_s", "kind", tables.BREATH_NUMBERS[0]), tables.EVENT_COLUMNS, tables.ALARM_COLUMNS)
_VENTILISER = "_predicted_Breaths_"
_TITLE = re.compile("<title>(.*) · pvinet report</title>".encode(), re.DOTALL)
# What `replacing` leaves if its process is killed.
_SCRATCH = re.compile(rf"\.[0-9a-f]{{8}}\.(.*{_VENTILISER}\w+\.csv|(breaths|events|alarms|summary|report|batch)\.\w+)")
_LOOKED_AT = 1 << 16


def ventiliser_names(recording_name: str) -> list[str]:
    """The raw table, that in milliseconds, and the annotations."""
    return [f"{Path(recording_name).name}{_VENTILISER}{kind}.csv" for kind in ("Raw", "ms", "Annotations")]


def own_files(folder: Path) -> dict[str, str | None]:
    """The result's files, the summary first, each with the recording that it names, if it does."""
    return dict(_found(folder))


def read_summary(folder: Path) -> dict[str, Any]:
    """The summary, or nothing if there is no sound one."""
    try:
        summary = json.loads((folder / SUMMARY_FILE).read_bytes())
        return summary if "pvinet_version" in summary and isinstance(summary["input"]["name"], str) else {}
    except (FileNotFoundError, IsADirectoryError, ValueError, KeyError, TypeError):
        return {}


def _found(folder: Path) -> Iterator[tuple[str, str | None]]:
    present = sorted(path.name for path in folder.iterdir() if path.is_file())

    def part(name: str, end: bool = False) -> bytes:
        if name not in present:
            return b"absent"
        with (folder / name).open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - _LOOKED_AT, 0) if end else 0)
            return file.read(_LOOKED_AT)

    if b'"pvinet_version"' in part(SUMMARY_FILE) or _is_blank(part(SUMMARY_FILE)):
        yield SUMMARY_FILE, read_summary(folder).get("input", {}).get("name")
    for name, columns in zip(TABLE_FILES, _COLUMNS, strict=True):
        # Excel may have saved it again, with other separators and quotes, or with a column of notes.
        header = re.findall(r"\w+", part(name).replace(b"\0", b"").decode("ascii", "ignore").partition("\n")[0])
        if set(columns) <= set(header) or _is_blank(part(name)):
            yield name, None
    if title := _TITLE.search(part(REPORT_FILE)):
        yield REPORT_FILE, html.unescape(title[1].decode(errors="replace"))
    for name in PARQUET_FILES:
        if about := part(name, end=True).partition(b"pvinet_summary")[2]:
            named = re.search(rb'"name": (".*"),\n', about)
            yield name, json.loads(named[1]) if named else None
    for stem in dict.fromkeys(name.rpartition(_VENTILISER)[0] for name in present if _VENTILISER in name):
        names = [name for name in ventiliser_names(stem) if name in present]
        heads = [head for head in map(part, names) if head.startswith(b"breath_number,")]
        # Ventiliser itself uses the same names, but writes its correlations to 16 digits.
        if heads and not any(re.search(rb"\.\d{9}", head) for head in heads):
            yield from ((name, stem) for name in names)
    # What is left of a damaged record is the beginning of one.
    if re.match(rb'\{\s*("format_version": \d+,\s*"of"|$)', part(BATCH_FILE)) or _is_blank(part(BATCH_FILE)):
        yield BATCH_FILE, None
    yield from ((name, None) for name in present if _SCRATCH.fullmatch(name))
    state = folder / MONITOR_FOLDER / "state.json"
    if state.is_file() and b'"pushed"' in state.read_bytes():
        for pattern in (state.name, "log.csv", "samples_[0-9]*.bin"):
            yield from ((f"{MONITOR_FOLDER}/{path.name}", None) for path in sorted(state.parent.glob(pattern)))


def _is_blank(content: bytes) -> bool:
    """As a power cut or `touch` leaves a file. There is nothing in it to lose."""
    return not content.strip(b"\0")
