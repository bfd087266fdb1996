"""Recognising what a path holds, and handing it to the right reader."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pvinet.errors import PvinetError
from pvinet.io.devices import draeger
from pvinet.io.devices.fabian import is_fabian_log
from pvinet.io.devices.vscapture import is_vscapture_file, wave_names
from pvinet.io.finding import is_candidate, stem
from pvinet.io.formats import edf, wfdb, workbook
from pvinet.io.formats.checks import checked
from pvinet.io.formats.draeger_export import open_parts
from pvinet.io.formats.opened import Opened
from pvinet.io.formats.text import open_text
from pvinet.io.formats.vscapture_folder import open_waves
from pvinet.io.sources import ZIP, Source, file_source, members, naming
from pvinet.io.table.cells import shown
from pvinet.options import ReadOptions
from pvinet.recording import Chunk, Recording, Signals, Tally

if TYPE_CHECKING:
    from pvinet.ventilator_log import VentilatorLog

# Files that people mistake for recordings, by their first bytes.
_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Office file. Save it as xlsx or CSV",
    b"%PDF": "a PDF document. Export the waveforms as CSV",
    b"\x89PNG": "a picture. Export the waveforms as CSV",
    b"\xff\xd8\xff": "a picture. Export the waveforms as CSV",
    b"MATLAB": "a MATLAB file. Save its table as CSV or Parquet",
    b"\x89HDF": "an HDF5 file. Save its table as CSV or Parquet",
    b"\x80\x04": "a Python pickle, which is unsafe to open. Save its table as Parquet",
    b"\x80\x05": "a Python pickle, which is unsafe to open. Save its table as Parquet",
    b"7z\xbc\xaf": "a 7z archive. Unpack it",
    b"Rar!": "a RAR archive. Unpack it",
    b"BZh9": "a bzip2 archive. Unpack it",
    b"\xfd7zXZ": "an xz archive. Unpack it",
    b"\x1f\x8b": "packed twice. Unpack it",
}


def read(source: str | os.PathLike[str] | Any, **options: Any) -> Recording:
    """Open a recording: pressure in mbar and flow in L/min, at 100 Hz. Samples are read when they are asked for.

    Args:
        source: A file, a Dräger or VSCapture folder, a DataFrame with units in its column names, or an array with a row
            for each sample. For two arrays in our units, `Recording.from_arrays` is shorter.
        **options: What the source leaves open, as the fields of `pvinet.options.ReadOptions`: `pressure_column`,
            `flow_column`, `time_column`, `pressure_unit`, `flow_unit`, `time_unit`, `rate_hz`, `inspiration`,
            `date_order`, `decimal`, `encoding` and `sheet`.

    Raises:
        PvinetError: If the source is unreadable or ambiguous. What only the samples can show, such as inverted flow
            or a flat line, is raised while they are read.

    >>> recording = read({"Paw (kPa)": [0.5, 0.5, 1.8], "Flow (mL/s)": [0, 50, 100]}, rate_hz=100)
    >>> recording.pressure.tolist(), recording.flow.tolist()
    ([5.0, 5.0, 18.0], [0.0, 3.0, 6.0])
    """
    known = [field.name for field in dataclasses.fields(ReadOptions)]
    if unknown := sorted(set(options) - set(known)):
        raise PvinetError(f"Unknown option '{unknown[0]}' for reading. Choose among: {', '.join(known)}.")
    chosen = ReadOptions(**options)
    if isinstance(source, str | os.PathLike):
        return open_recording(source, chosen)
    from pvinet.io.formats.frames import open_object

    return _as_recording(open_object(source, chosen, True), chosen, None, None)


def open_recording(path: str | os.PathLike[str], options: ReadOptions | None = None) -> Recording:
    """`read` for a path, with its options in one object."""
    path, options = Path(path).expanduser(), options or ReadOptions()
    with naming(path):
        opened = _open_path(path, options, waveforms=True)

    def load_log() -> VentilatorLog | None:
        with naming(path):
            return _draeger_log(_related(path), opened.start_time) if opened.format == "Dräger" else None

    return _as_recording(opened, options, path, load_log)


def read_channels(path: str | os.PathLike[str], options: ReadOptions | None = None) -> Signals:
    """Every signal of a file, in its own unit and at its own rate. The file need not hold pressure or flow."""
    path = Path(path).expanduser()
    with naming(path):
        opened = _open_path(path, options or ReadOptions(), waveforms=False)
        if not opened.channels:
            raise PvinetError("There is no column of numbers beside the time. Check that the export finished.")
        return Signals(dict(opened.channels), opened.start_time, tuple(opened.channels.tally.notes))


def read_log(path: str | os.PathLike[str]) -> VentilatorLog:
    """The slow data of a Dräger export (its folder, zip or one of its files) or of a fabian log (file or folder)."""
    path = Path(path).expanduser()
    with naming(path):
        files = _related(path)
        if log := _draeger_log(files, _waveform_start(files)):
            return log
        if fabian := [file for file in files if is_fabian_log(file.start())]:
            from pvinet.io.devices.fabian_log import read_fabian_log

            return read_fabian_log(fabian)
        raise PvinetError(
            "No ventilator log was found. Give the folder of a Dräger export, with its slow_Measurement, slow_Setting "
            "or slow_AlarmState files under their own names, or a fabian log."
        )


def _as_recording(
    opened: Opened, options: ReadOptions, path: Path | None, load_log: Callable[[], VentilatorLog | None] | None
) -> Recording:
    def chunks(tally: Tally) -> Iterator[Chunk]:
        with naming(path):
            yield from checked(opened.chunks(tally), tally, options)

    return Recording(
        chunks,
        name=stem(path) if path else opened.format,
        format=opened.format,
        path=path,
        start_time=opened.start_time,
        channels=opened.channels,
        details=opened.details,
        load_log=load_log,
    )


def _open_path(path: Path, options: ReadOptions, waveforms: bool) -> Opened:
    if not path.is_dir() and not _is_archive(path):
        if any(wave_names([path.name])):
            return open_waves(members(path.parent), options, waveforms)
        return _open_file(file_source(path), options, waveforms)
    files = members(path)
    if options.sheet is None and draeger.of_kind(files):
        return open_parts(files, options, waveforms)
    if any(is_vscapture_file(file.name) for file in files):
        return open_waves(files, options, waveforms)
    if path.is_dir():
        raise PvinetError(
            "This folder is neither a Dräger export nor a VSCapture recording. "
            + ("Give one of its files, or use `pvinet batch` for all." if any(path.iterdir()) else "It is empty.")
        )
    if files and all(file.name.endswith(".npy") for file in files):
        from pvinet.io.formats.frames import open_npz

        return open_npz(files, options, waveforms)
    if any(file.name.endswith(".hea") for file in files):
        raise PvinetError("This archive holds a WFDB record. Unpack it, and give its .hea file.")
    wanted = (options.sheet or "").casefold()
    if wanted:
        found = [file for file in files if wanted in (file.name.casefold(), Path(file.name).name.casefold())]
    else:
        found = [file for file in files if is_candidate(file.name)] or files
    if len(found) != 1:
        raise PvinetError(f"Choose one file of the archive with --sheet. It holds: {_names(files) or 'nothing'}.")
    return _open_file(found[0], dataclasses.replace(options, sheet=None), waveforms)


def _open_file(source: Source, options: ReadOptions, waveforms: bool) -> Opened:
    start = source.start()
    if source.path and (header := wfdb.wfdb_header(source.path, start)):
        return wfdb.open_wfdb(header, options, waveforms)
    if edf.is_edf(start):
        return edf.open_edf(source, options, waveforms)
    if start.startswith((b"PAR1", b"\x93NUMPY")):
        from pvinet.io.formats import frames

        return (frames.open_parquet if start.startswith(b"PAR1") else frames.open_npy)(source, options, waveforms)
    if start.startswith(ZIP):
        if not workbook.is_workbook(source):
            raise PvinetError("This is an archive within an archive. Unpack it.")
        return _open_workbook(source, options, waveforms)
    for mark, what in _NOT_READ.items():
        if start.startswith(mark):
            raise PvinetError(f"This is {what}.")
    if start[257:262] == b"ustar":
        raise PvinetError("This is a tar archive. Unpack it.")
    return open_text([source], options, waveforms)


def _open_workbook(source: Source, options: ReadOptions, waveforms: bool) -> Opened:
    """The one sheet that holds a recording."""
    readable, errors = [], []
    for sheet in sorted(workbook.sheets(source, options.sheet), key=lambda sheet: -sheet.size):
        try:
            readable.append((sheet, open_text([sheet], dataclasses.replace(options, encoding=None), waveforms)))
        except PvinetError as error:
            errors.append(PvinetError(f"Sheet {shown(sheet.name)}: {error}"))
    if not readable:
        raise errors[0] if errors else PvinetError("The workbook is empty. Check that the export finished.")
    if len(readable) > 1:
        raise PvinetError(f"Several sheets hold signals: {_names([s for s, _ in readable])}. Choose one with --sheet.")
    sheet, opened = readable[0]
    details = {name: text for name, text in opened.details.items() if name != "Separated by"}
    return dataclasses.replace(opened, format="xlsx", details={**details, "Sheet": shown(sheet.name)})


def _is_archive(path: Path) -> bool:
    source = file_source(path)
    return source.start().startswith(ZIP) and not source.is_gzip() and not workbook.is_workbook(source)


def _names(files: Sequence[Source]) -> str:
    return ", ".join(shown(file.name) for file in files[:12]) + " ..." * (len(files) > 12)


def _related(path: Path) -> list[Source]:
    """The files that make up the export at a path."""
    if path.is_dir() or _is_archive(path):
        return members(path)
    return draeger.companions(path) or [file_source(path)]


def _waveform_start(files: Sequence[Source]) -> datetime | None:
    try:
        return open_parts(files, ReadOptions(), waveforms=True).start_time
    except PvinetError:  # slow data is of use without waveforms
        return None


def _draeger_log(files: Sequence[Source], start_time: datetime | None) -> VentilatorLog | None:
    if not draeger.of_kind(files, "slow"):
        return None
    from pvinet.io.devices.draeger_log import read_draeger_log

    return read_draeger_log(files, start_time)
