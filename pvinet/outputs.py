"""The files that are made from a scored folder on request: the report and the exports."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from pvinet.options import check_choice
from pvinet.recording import Recording

EXPORTS = ("parquet", "ventiliser")
REPORT_FILE = "report.html"


def check_exports(exports: Sequence[str]) -> None:
    """Refuse an unknown export before any time is spent on scoring."""
    for name in exports:
        check_choice("export", name, EXPORTS)


def kept_for_extras(recording: Recording, report: bool, exports: Sequence[str]) -> AbstractContextManager[Recording]:
    """The recording to score and then to give to `write_extras`, which will not have to parse it again."""
    if not (report or "ventiliser" in exports):
        return nullcontext(recording)
    from pvinet.spool import spooled

    return spooled(recording)


def write_extras(recording: Recording, folder: Path, report: bool, exports: Sequence[str]) -> list[str]:
    """Write them, and return their names."""
    if not (report or exports):
        return []
    from pvinet.result import load

    # For a long recording, reading the tables takes as long as importing matplotlib.
    with ThreadPoolExecutor(1) as reader:
        loading = reader.submit(load, folder, recording)
        if report:
            from pvinet.report.page import write_report
        result = loading.result()
    names = []
    for export in dict.fromkeys(exports):
        from pvinet.exports import write_export

        names += [path.name for path in write_export(result, folder, export)]
    if report:
        write_report(result, folder / REPORT_FILE)
        names.append(REPORT_FILE)
    return names
