"""`study.xlsx`."""

import io
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import xlsxwriter

from pvinet.io.writing.files import replacing
from pvinet.report.study.measures import trust_level
from pvinet.report.study.pooling import Member, Study

Cell = str | float | None

# The sheets' columns that are no measures, with their meaning.
_COLUMNS = {
    "Recording": "As listed. One that was listed with several periods has a row for each.",
    "Patient": "As given. A recording without one counts as a patient of its own.",
    "Group": "As given. A patient who is in several groups has a row for each.",
    "Recordings": "How many were pooled: counts and times are added, and medians are taken over all their breaths.",
    "Trust": "good, doubtful or unsupported: whether the signal supports the results. A patient has their lowest.",
    "Not scored": "Why the recording has no figures.",
    "Population": "neonatal or adult: whose definitions were used.",
    "Period from (s)": "Seconds from the start of the recording.",
    "Period to (s)": "Seconds from the start of the recording.",
    "Exclusions": "The periods that were excluded, in seconds, with their reasons.",
    "Sampled breaths": "Those that were drawn at random and labelled, for the checked index.",
    "Checked index, low (%)": "The lower end of its 95% interval.",
    "Checked index, high (%)": "The upper end of its 95% interval.",
    "Remarks": "The reasons for the level of trust, and cautions about the checked index.",
    "Folder": "Where the recording's tables are, beside this file.",
}
_LONGEST_CELL = 32_000


def write_workbook(study: Study, path: Path) -> None:
    """Write it atomically. The same study gives the same bytes."""
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        book.set_properties({"title": "pvinet study", "created": datetime(2000, 1, 1)})
        _paper(_Sheet(book, "Table"), study)
        headings = [measure.heading for measure in study.measures]
        _Sheet(book, "Patients").table(
            ["Patient", "Group", "Recordings", "Trust", *headings],
            [
                [each.name, each.members[0].group, len(each.members), each.trust, *_values(study, each.values)]
                for each in study.patients
            ],
        )
        _recordings(_Sheet(book, "Recordings"), study)
        meanings = [[measure.heading, measure.meaning] for measure in study.measures]
        _Sheet(book, "Dictionary").table(["Name", "Meaning"], [*meanings, *_COLUMNS.items()], widest=150)
        methods = _Sheet(book, "Methods")
        methods.sheet.set_column(0, 0, 120)
        methods.paragraph(0, study.methods, 120)
    with replacing(path) as scratch:
        scratch.write_bytes(content.getvalue())


def _paper(sheet: "_Sheet", study: Study) -> None:
    """Ruled as journals do, so that it can be pasted into a manuscript."""
    rows = study.paper
    sheet.sheet.hide_gridlines(2)
    sheet.sheet.fit_to_pages(1, 0)
    sheet.sheet.set_column(0, 0, 46)
    sheet.sheet.set_column(1, len(rows[0]), 26)
    inside_section = False
    for row, cells in enumerate(rows):
        is_heading = row == 0 or not any(cells[1:])
        look = {"bold": is_heading, "top": int(row == 0), "bottom": int(row in (0, len(rows) - 1))}
        sheet.put(row, 0, cells[0], **look, indent=int(inside_section and not is_heading))
        for column, cell in enumerate(cells[1:], 1):
            sheet.put(row, column, cell, **look, align="center", text_wrap=row == 0)
        inside_section |= is_heading and row > 0
    sheet.sheet.ignore_errors({"number_stored_as_text": f"B1:XFD{len(rows)}"})
    for row, note in enumerate([*study.warnings, *study.footnotes], len(rows) + 1):
        sheet.put(row, 0, note, font_size=9, bold=note in study.warnings)


def _recordings(sheet: "_Sheet", study: Study) -> None:
    first = ["Recording", "Patient", "Group", "Trust", "Not scored"]
    last = [name for name in _COLUMNS if name not in (*first, "Recordings")]
    own = list(dict.fromkeys(name for member in study.members for name in member.cells))
    rows = []
    for member in study.members:
        facts, values = _facts(member), _values(study, study.values.get(member, {}))
        rows.append([*map(facts.get, first), *values, *map(facts.get, last), *map(member.cells.get, own)])
    sheet.table([*first, *(measure.heading for measure in study.measures), *last, *own], rows)


def _facts(member: Member) -> dict[str, Cell]:
    facts: dict[str, Cell] = {"Recording": member.recording, "Patient": member.patient, "Group": member.group}
    if not (summary := member.summary):
        return facts | {"Not scored": member.problem}
    period = summary.get("period", {"start_s": 0, "end_s": summary["duration_s"], "excluded": []})
    checked = summary.get("checked_index") or {}
    excluded = (
        f"{each['start_s']:.10g} to {each['end_s']:.10g} {each['reason']}".strip() for each in period["excluded"]
    )
    return facts | {
        "Trust": trust_level(summary),
        "Population": summary["population"],
        "Period from (s)": period["start_s"],
        "Period to (s)": period["end_s"],
        "Exclusions": "; ".join(excluded),
        "Sampled breaths": checked.get("breaths"),
        "Checked index, low (%)": checked.get("low"),
        "Checked index, high (%)": checked.get("high"),
        "Remarks": " ".join([*summary.get("trust", {}).get("reasons", []), *checked.get("notes", [])]),
        "Folder": member.folder.name,
    }


def _values(study: Study, values: dict[str, float]) -> list[Cell]:
    return [round(values[each.key], 4) if each.key in values else None for each in study.measures]


class _Sheet:
    """A worksheet in which text is always text: never a formula, a link or a number."""

    def __init__(self, book: Any, name: str) -> None:
        self.sheet, self._book = book.add_worksheet(name), book
        self._formats: dict[tuple[Any, ...], Any] = {}

    def put(self, row: int, column: int, cell: Cell, **look: Any) -> None:
        if isinstance(cell, str):
            look["num_format"] = "@" if len(cell) < 255 else "General"  # Excel shows longer text as ### under "@"
        if (key := tuple(look.items())) not in self._formats:
            self._formats[key] = self._book.add_format(look)
        if cell is None or cell == "" or cell != cell:
            self.sheet.write_blank(row, column, None, self._formats[key])
        elif not isinstance(cell, str):
            self.sheet.write_number(row, column, cell, self._formats[key])
        elif (text := cell.encode(errors="replace").decode()[:_LONGEST_CELL]).startswith("<r>"):
            # The library would take this for markup of its own, and copy it into the file unescaped.
            self.sheet.write_rich_string(row, column, text[0], self._formats[key], text[1:], self._formats[key])
        else:
            self.sheet.write_string(row, column, text, self._formats[key])

    def table(self, headings: Sequence[str], rows: Iterable[Sequence[Cell]], widest: int = 40) -> None:
        """Plain rows under one heading, as statistics programs read them."""
        rows = list(rows)
        for column, heading in enumerate(headings):
            cells = [each[column] for each in rows]
            longest = max((len(cell) for cell in cells if isinstance(cell, str)), default=0)
            self.sheet.set_column(column, column, min(max(longest + 2, 14), widest))
            self.put(0, column, heading, bold=True, bottom=1, text_wrap=True, valign="bottom")
            is_whole = all(cell != cell or cell == round(cell) for cell in cells if isinstance(cell, float))
            for row, cell in enumerate(cells, 1):
                self.put(row, column, cell, num_format="0" if is_whole else "0.00")
        self.sheet.freeze_panes(1, 1)

    def paragraph(self, row: int, text: str, width: int) -> None:
        self.put(row, 0, text, text_wrap=True, valign="top")
        self.sheet.set_row(row, min(15 * (len(text) // width + 2), 409))
