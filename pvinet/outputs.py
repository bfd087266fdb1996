"""The files that are made from a scored folder on request: the report and the exports."""

from collections.abc import Sequence
from pathlib import Path

from pvinet.options import check_choice
from pvinet.recording import Recording

EXPORTS = ("parquet", "ventiliser")


def check_exports(exports: Sequence[str]) -> None:
    """Refuse an unknown export before any time is spent on scoring."""
    for name in exports:
        check_choice("export", name, EXPORTS)


def write_extras(recording: Recording, folder: Path, report: bool, exports: Sequence[str]) -> list[str]:
    """Write them, and return their names."""
    if not (report or exports):
        return []
    from pvinet.result import load

    result = load(folder, recording)
    names = []
    for export in exports:
        from pvinet.exports import write_export

        names += [path.name for path in write_export(result, folder, export)]
    if report:
        from pvinet.report.page import write_report

        write_report(result, folder / "report.html")
        names.append("report.html")
    return names
