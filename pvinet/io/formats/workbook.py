"""Sheets of an xlsx workbook as text, so that they are understood exactly as a CSV file would be."""

import io
import re
import zipfile

from pvinet.errors import PvinetError
from pvinet.io.limits import MAX_IN_MEMORY_BYTES, MAX_SHEET_CELLS
from pvinet.io.sources import DAMAGED, Source, check_unpacked, damaged_archive, memory_source
from pvinet.io.table.cells import shown

# A cell that holds only a time of day comes with the day from which spreadsheets count.
_NO_DATE = r"^(?:1899-12-3[01]|1900-01-01) "


def is_workbook(source: Source) -> bool:
    """Whether a zip archive is an xlsx workbook."""
    try:
        with zipfile.ZipFile(source.on_disk() or io.BytesIO(source.content(MAX_IN_MEMORY_BYTES))) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except PvinetError:
        raise
    except (*DAMAGED, ValueError, OSError) as error:
        raise damaged_archive(error) from None


def sheets(source: Source, wanted: str | None) -> list[Source]:
    """The sheets that hold anything, or the wanted one, as tab-separated text whose lines are the sheet's rows."""
    import fastexcel
    import polars as pl

    content = source.content(MAX_IN_MEMORY_BYTES)
    _check_size(content)
    try:
        book = fastexcel.read_excel(content)
        names = [name for name in book.sheet_names if wanted is None or name.casefold() == wanted.casefold()]
        if not names:
            raise PvinetError(
                f"There is no such sheet. Give --sheet one of: {', '.join(map(shown, book.sheet_names))}."
            )
        frames = {n: book.load_sheet(n, header_row=None, skip_rows=0, dtypes="string").to_polars() for n in names}
    except fastexcel.FastExcelError as error:
        raise PvinetError(f"The workbook cannot be read: {shown(str(error))}. Save it again, or as CSV.") from None
    tidy = pl.all().str.replace(_NO_DATE, "").str.replace_all(r"\s+", " ")
    return [
        memory_source(name, frame.select(tidy).write_csv(separator="\t", include_header=False).encode())
        for name, frame in frames.items()
        if frame.height and frame.width
    ]


def _check_size(content: bytes) -> None:
    """The library lays out the whole rectangle of a sheet, so one far cell could take all the memory."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
            check_unpacked(unpacked, len(content))
            if unpacked > MAX_IN_MEMORY_BYTES:
                raise _too_large()
            for name in archive.namelist():
                if "worksheets/" in name and _cell_count(archive.read(name)) > MAX_SHEET_CELLS:
                    raise _too_large()
    except PvinetError:
        raise
    except (*DAMAGED, OSError, ValueError) as error:
        raise damaged_archive(error) from None


def _cell_count(sheet: bytes) -> int:
    """The size of the rectangle around the cells that hold something."""
    width = height = 0
    last_letters = b""
    for match in re.finditer(rb"""\sr=["']([A-Za-z]{1,8})([0-9]{1,12})["'][^>/]*>""", sheet):
        height = max(height, int(match[2]))
        last_letters = max(last_letters, match[1].upper().rjust(8, b"@"))
    for letter in last_letters:
        width = 26 * width + letter - ord("@")
    return width * height


def _too_large() -> PvinetError:
    return PvinetError(
        f"The workbook is over the limit of {MAX_SHEET_CELLS:,} cells a sheet or {MAX_IN_MEMORY_BYTES // 10**6:,} MB. "
        "Delete stray cells far from the table, or save the sheet as CSV."
    )
