"""The files that are made from a scored folder on request: the report and the exports."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from pvinet.io.spool import spooled
from pvinet.io.writing.ownership import PARQUET_FILES, REPORT_FILE, ventiliser_names
from pvinet.io.writing.results import load_scored
from pvinet.recording import Recording


def kept_for_extras(recording: Recording, report: bool, exports: Sequence[str]) -> AbstractContextManager[Recording]:
    """The recording to score and then to give to `write_extras`, which will not have to parse it again."""
    if not (report or "ventiliser" in exports):
        return nullcontext(recording)
    return spooled(recording)


def extra_names(recording: Recording, report: bool, exports: Sequence[str]) -> list[str]:
    """The files that `write_extras` will write."""
    names = {"parquet": PARQUET_FILES, "ventiliser": ventiliser_names(recording.name)}
    return [name for export in exports for name in names[export]] + [REPORT_FILE] * report


def write_extras(
    recording: Recording, folder: Path, report: bool, exports: Sequence[str], into: Path | None = None
) -> list[str]:
    """Make them from the tables in a folder, beside those or `into` another, and return their names."""
    into = into or folder
    if not (report or exports):
        return []
    # For a long recording, reading the tables takes as long as importing matplotlib.
    with ThreadPoolExecutor(1) as reader:
        loading = reader.submit(load_scored, folder, recording, clock=bool(exports))
        if report:
            from pvinet.report.page import write_report
        result = loading.result()
    names = []
    for export in dict.fromkeys(exports):
        from pvinet.io.writing.exports import write_export

        names += [path.name for path in write_export(result, into, export)]
    if report:
        write_report(result, into / REPORT_FILE)
        names.append(REPORT_FILE)
    return names
