"""What the annotation page asks of its server. Only that page is meant to use it."""

from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from fastapi import APIRouter, Depends, FastAPI, HTTPException, Query, Request
from fastapi.responses import JSONResponse
from pydantic import BaseModel, ConfigDict, FiniteFloat, StringConstraints

from pvinet.annotated_set import ANNOTATION_COLUMNS
from pvinet.errors import PvinetError
from pvinet.io.finding import stem
from rulebased.labels import INTERACTIONS, KEY_POINTS, NEED_INFLATION
from serving.annotate.classes import cycle_classes
from serving.annotate.desk import Desk, Opened
from serving.annotate.queues import still_open
from serving.annotate.sheet import ConflictError, reviewed_spans
from serving.web.options import WebOptions
from serving.web.server import new_app

LONGEST_NAME = 80
_LONGEST_LABELLED_S = 600

Seconds = Annotated[float, Query(allow_inf_nan=False)]
Rows = list[tuple[FiniteFloat, FiniteFloat, str]]
Name = Annotated[
    str, StringConstraints(strip_whitespace=True, min_length=1, max_length=LONGEST_NAME, pattern=r"^[^\x00-\x1f]*$")
]

router = APIRouter(prefix="/api", include_in_schema=False)


class Edit(BaseModel):
    """Rows of (start_s, end_s, label) to remove and add. `seen` are all those that the page had inside `span`.

    `resent` says that an earlier attempt may have been saved, although the page never heard so.
    """

    model_config = ConfigDict(extra="forbid")

    span: tuple[FiniteFloat, FiniteFloat]
    seen: Rows
    remove: Rows
    add: Rows
    labelled_by: Name
    resent: bool = False


def new_annotation_app(desk: Desk, options: WebOptions) -> FastAPI:
    """The application for a set."""
    app = new_app("pvinet annotate", Path(__file__).parent / "static", options)
    app.state.desk = desk
    app.include_router(router)

    @app.exception_handler(ConflictError)
    def conflict(_: Request, error: ConflictError) -> JSONResponse:
        return JSONResponse({"detail": str(error)}, 409)

    @app.exception_handler(OSError)
    def failure(_: Request, error: OSError) -> JSONResponse:
        cause = f"{error.filename or desk.collection.manifest.parent}: {error.strerror or error}"
        return JSONResponse({"detail": f"{cause}. Check the free space, and close the file in other programs."}, 507)

    return app


def _opened(key: str, request: Request) -> Opened:
    desk: Desk = request.app.state.desk
    if key not in desk.entries:
        raise HTTPException(404, "The server now has another set. Reload the page.")
    return desk.open(key)


TheRecording = Annotated[Opened, Depends(_opened)]


@router.get("/set")
def describe_set(request: Request) -> dict[str, Any]:
    desk: Desk = request.app.state.desk
    return {
        "folder": str(desk.collection.manifest.parent),
        "labelled_by": desk.labelled_by,
        "detector": desk.wishes.scoring.detector,
        "recordings": [
            {"key": key, "name": stem(entry.recording), "patient": entry.patient} for key, entry in desk.entries.items()
        ],
    }


@router.get("/recordings/{key}")
def describe_recording(opened: TheRecording) -> dict[str, Any]:
    start_time = opened.tape.start_time
    return {
        "duration_s": opened.tape.duration_s,
        "start_time": start_time and start_time.replace(tzinfo=None).isoformat(timespec="milliseconds"),
        "population": opened.entry.population,
        "weight_kg": opened.entry.weight_kg,
        "data": opened.entry.data,
        "blind": opened.blind,
        "classes": opened.sheet.classes,
        "cycle_classes": cycle_classes(opened.sheet.classes),
        "interactions": INTERACTIONS,
        "need_inflation": sorted(NEED_INFLATION),
        "key_points": KEY_POINTS,
    }


@router.get("/recordings/{key}/signal")
def signal(opened: TheRecording, from_s: Seconds, to_s: Seconds) -> JSONResponse:
    return JSONResponse(opened.tape.signal(from_s, to_s))


@router.get("/recordings/{key}/labels")
def labels(opened: TheRecording, from_s: Seconds, to_s: Seconds) -> JSONResponse:
    if to_s - from_s > _LONGEST_LABELLED_S:
        raise PvinetError(f"Labels are given for {_LONGEST_LABELLED_S} s at most. Ask for a shorter stretch.")

    def rows(table: pd.DataFrame) -> list[list[Any]]:
        columns = [name for name in (*ANNOTATION_COLUMNS, "labelled_by") if name in table]
        return table.loc[(table["end_s"] >= from_s) & (table["start_s"] <= to_s), columns].to_numpy().tolist()

    answer: dict[str, Any] = {"rows": rows(opened.sheet.table())}
    if opened.proposals:
        answer |= {"proposals": rows(opened.proposals.table), "hints": opened.proposals.hints(from_s, to_s)}
    return JSONResponse(answer)


@router.get("/recordings/{key}/progress")
def progress(opened: TheRecording) -> JSONResponse:
    return JSONResponse(opened.sheet.progress())


@router.get("/recordings/{key}/queues/{name}")
def queue(opened: TheRecording, name: str) -> JSONResponse:
    if name not in opened.queues:
        raise HTTPException(404, "There is no such queue.")
    items = still_open(opened.queues[name], reviewed_spans(opened.sheet.table()))
    return JSONResponse([item._asdict() for item in items])


@router.post("/recordings/{key}/edits")
def edit(key: str, edit: Edit, request: Request) -> dict[str, Any]:
    try:
        sheet = _opened(key, request).sheet
        sheet.table()
    except PvinetError as error:
        # The fault is the set's, so the page must keep the edit. It gives up one that is answered with 409 or 422.
        raise HTTPException(503, str(error)) from None
    undo = sheet.edit(edit.span, edit.seen, edit.remove, edit.add, edit.labelled_by, edit.resent)
    request.app.state.desk.go_on_as(edit.labelled_by)
    return {"undo": undo}


@router.post("/recordings/{key}/edits/{change}/undo")
def undo(opened: TheRecording, change: str) -> dict[str, Any]:
    key, span = opened.sheet.undo(change)
    return {"undo": key, "span": span}
