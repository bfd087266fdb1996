"""What the study page asks of its server. Only that page is meant to use it."""

from collections import Counter
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException
from fastapi.responses import Response
from pydantic import BaseModel, ConfigDict, StringConstraints

from pvinet.io.finding import stem
from pvinet.io.writing.results import SUMMARY_FILE
from pvinet.options import ReadOptions, ScoreOptions
from serving.batch import read_batch
from serving.batch.listing import STUDY_FILE, Entry
from serving.open import periods
from serving.open.aside import aside, is_heavy
from serving.open.cache import stamps
from serving.open.figures import figures_of
from serving.open.manifest import EDITABLE, OPTIONS
from serving.open.runner import finished_among
from serving.open.study import Row
from serving.open.workplace import TheWorkplace, Workplace

_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_TITLES = {
    "tube_mm": "Tube, mm",
    "rate_hz": "Sampling rate, Hz",
    "inspiration": "Inspiratory flow is",
    "decimal": "Decimal mark",
}

Text = Annotated[str, StringConstraints(max_length=200, pattern=r"^[^\x00-\x08\x0e-\x1f]*$")]

router = APIRouter(prefix="/api/study", include_in_schema=False)


class OfRow(BaseModel):
    model_config = ConfigDict(extra="forbid")

    key: str


class Cell(OfRow):
    column: str
    value: Text


@router.get("")
def describe_study(work: TheWorkplace) -> dict[str, Any]:
    study, places = work.study, work.study.places
    # Taken first, or a run that ends meanwhile would be reported without its last result.
    run = work.runner.state()
    study.look()
    finished = finished_among(study.entries(), places.out, study.scoring)
    counts = Counter(row.path for row in study.rows.values())
    rows = [_describe_row(work, row, finished, counts[row.path] > 1) for row in study.rows.values()]
    none = f"No recording was found in {places.root}. Copy your exports into it, and reload this page."
    return {
        "name": places.source.name,
        "manifest": places.briefly(study.manifest.path),
        "out": places.briefly(places.out),
        "none": "" if rows else none,
        "options": _options(),
        "rows": rows,
        "run": run,
    }


@router.get("/table")
def table(work: TheWorkplace) -> dict[str, Any]:
    """The first sheet of the workbook. It takes a reading of every breath, so it is kept until a result changes."""
    study = work.study
    entries, out = study.entries(), study.places.out
    folders = [out / name for name in sorted(finished_among(entries, out, study.scoring))]
    heavy, state = is_heavy(each / "breaths.csv" for each in folders), stamps(each / SUMMARY_FILE for each in folders)
    return work.views.kept((repr(entries), state), lambda: aside(heavy, _table, entries, out, study.scoring))


@router.post("/cells")
def change_cell(work: TheWorkplace, cell: Cell) -> dict[str, bool]:
    if cell.column in ("start", "end"):
        periods.check_time(work.study, work.row(cell.key), cell.column, cell.value)
    work.study.change(cell.key, {cell.column: cell.value})
    if cell.column in ("patient", "weight_kg"):
        work.desk.follow(work.row(cell.key))
    return {"saved": True}


@router.post("/copies")
def copy_row(work: TheWorkplace, row: OfRow) -> dict[str, bool]:
    work.study.copy(row.key)
    return {"saved": True}


@router.post("/removals")
def remove_row(work: TheWorkplace, row: OfRow) -> dict[str, bool]:
    work.study.remove(row.key)
    return {"saved": True}


@router.post("/example")
def add_example(work: TheWorkplace) -> dict[str, bool]:
    work.study.add_example()
    return {"saved": True}


@router.get("/run")
def run_state(work: TheWorkplace) -> dict[str, Any]:
    return work.runner.state()


@router.post("/run")
def run(work: TheWorkplace) -> dict[str, Any]:
    work.runner.start()
    return work.runner.state()


@router.post("/stop")
def stop(work: TheWorkplace) -> dict[str, Any]:
    work.runner.stop()
    return work.runner.state()


@router.get(f"/{STUDY_FILE}")
def download(work: TheWorkplace) -> Response:
    path = work.study.places.check(work.study.places.out / STUDY_FILE)
    if not path.is_file():
        raise HTTPException(404, f"There is no {STUDY_FILE} yet. Press Run.")
    return Response(path.read_bytes(), 200, {"content-disposition": f'attachment; filename="{STUDY_FILE}"'}, _XLSX)


def _table(entries: list[Entry], out: Path, scoring: ScoreOptions) -> dict[str, Any]:
    pooled = read_batch(entries, out, scoring).study
    return {name: getattr(pooled, name) for name in ("paper", "warnings", "footnotes", "methods")}


def _describe_row(work: Workplace, row: Row, finished: set[str], repeated: bool) -> dict[str, Any]:
    result, error = work.study.result(row), row.problem or work.runner.failure(row)
    is_earlier = bool(result and result[0] != row.own)
    states = {
        "left_out": not row.included,
        "done": row.entry and row.entry.folder_name in finished,
        "failed": error and not (is_earlier and row.problem),
        "earlier": is_earlier,
        "stale": result,
        "new": True,
    }
    state = next(name for name, holds in states.items() if holds)
    return {
        "key": row.key,
        "name": row.name,
        "stem": stem(row.path).encode(errors="replace").decode(),
        "cells": {name: cell for name, cell in row.listed.cells.items() if name in EDITABLE},
        "state": state,
        "error": "" if state in ("left_out", "done") else error.removeprefix(f"{row.name}: "),
        "removable": repeated or (bool(row.problem) and not is_earlier),
        "result": result and figures_of(result[1]),
    }


def _options() -> list[dict[str, Any]]:
    """The fields under More, from the flags that they stand for."""
    flags = {field.name: field.metadata for group in (ScoreOptions, ReadOptions) for field in fields(group)}

    def choices(name: str) -> list[str]:
        if name.endswith("_unit"):
            return flags[name]["help"].rstrip(".").replace(" or ", ", ").split(", ")
        return [choice for choice in flags[name]["metavar"].split("|") if choice != "auto"] * (
            "|" in flags[name]["metavar"]
        )

    return [
        {
            "name": name,
            "title": _TITLES.get(name, name.replace("_", " ").capitalize()),
            "flag": flags[name]["flag"],
            "help": flags[name]["help"],
            "choices": choices(name),
        }
        for name in OPTIONS
    ]
