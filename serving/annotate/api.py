"""What the annotation page asks of its server. Only that page is meant to use it."""

from pathlib import Path
from typing import Annotated, Any, Protocol

import pandas as pd
from fastapi import APIRouter, Depends, FastAPI, HTTPException, Query, Request
from fastapi.responses import JSONResponse
from pydantic import BaseModel, ConfigDict, FiniteFloat, StringConstraints

from pvinet.annotated_set import ANNOTATION_COLUMNS
from pvinet.errors import PvinetError
from rulebased.labels import INTERACTIONS, KEY_POINTS, NEED_INFLATION
from serving.annotate.classes import cycle_classes
from serving.annotate.collection import Collection
from serving.annotate.desk import Opened
from serving.annotate.queues import still_open
from serving.annotate.sheet import ConflictError, reviewed_spans
from serving.web.options import WebOptions
from serving.web.server import new_app

PAGES = Path(__file__).parent / "static"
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


class Labelling(Protocol):
    """Whoever holds the recordings: the desk of `pvinet annotate`, or a study."""

    collection: Collection
    labelled_by: str

    def describe(self) -> dict[str, Any]: ...

    def open(self, key: str) -> Opened | None: ...

    def go_on_as(self, name: str) -> None: ...


def new_annotation_app(
    desk: Labelling, options: WebOptions, title: str = "pvinet annotate", home: Path | None = None
) -> FastAPI:
    """The application for a set. Its first page is the viewer, unless another is given as `home`."""
    app = new_app(title, PAGES, options, home)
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
    if (opened := request.app.state.desk.open(key)) is None:
        raise HTTPException(404, "The server now has another set. Reload the page.")
    return opened


TheRecording = Annotated[Opened, Depends(_opened)]


def check_stretch(from_s: float, to_s: float) -> None:
    """Refuse to send the rows of more time than a page can draw them in."""
    if to_s - from_s > _LONGEST_LABELLED_S:
        raise PvinetError(f"Labels are given for {_LONGEST_LABELLED_S} s at most. Ask for a shorter stretch.")


@router.get("/set")
def describe_set(request: Request) -> dict[str, Any]:
    desk: Labelling = request.app.state.desk
    return {"folder": str(desk.collection.manifest.parent), "labelled_by": desk.labelled_by, **desk.describe()}


@router.get("/recordings/{key}")
def describe_recording(opened: TheRecording) -> dict[str, Any]:
    start_time = opened.tape.start_time
    return {
        "duration_s": opened.tape.duration_s,
        "start_time": start_time and start_time.replace(tzinfo=None).isoformat(timespec="milliseconds"),
        "population": opened.entry.population,
        "weight_kg": opened.entry.weight_kg,
        "data": opened.entry.data,
        "blind": opened.proposals is None,
        "queues": list(opened.queues),
        "drawn": len(opened.queues.get("sample", ())),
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
    check_stretch(from_s, to_s)

    def rows(table: pd.DataFrame) -> list[list[Any]]:
        columns = [name for name in (*ANNOTATION_COLUMNS, "labelled_by") if name in table]
        return table.loc[(table["end_s"] >= from_s) & (table["start_s"] <= to_s), columns].to_numpy().tolist()

    answer: dict[str, Any] = {"rows": rows(opened.sheet.table(opened.sample))}
    if opened.proposals:
        answer |= {
            "proposals": rows(opened.proposals.near(from_s, to_s)),
            "hints": opened.proposals.hints(from_s, to_s),
        }
    if not opened.sample and len(sampled := opened.sheet.sampled()):
        answer["sampled"] = sampled.tolist()
    return JSONResponse(answer)


@router.get("/recordings/{key}/progress")
def progress(opened: TheRecording) -> JSONResponse:
    return JSONResponse(opened.sheet.progress(opened.sample))


@router.get("/recordings/{key}/queues/{name}")
def queue(opened: TheRecording, name: str) -> JSONResponse:
    if name not in opened.queues:
        raise HTTPException(404, "There is no such queue.")
    items = still_open(opened.queues[name], reviewed_spans(opened.sheet.table(opened.sample)))
    return JSONResponse([item._asdict() for item in items])


@router.post("/recordings/{key}/edits")
def edit(key: str, edit: Edit, request: Request) -> dict[str, Any]:
    try:
        opened = _opened(key, request)
        opened.sheet.table()
    except PvinetError as error:
        # The fault is the set's, so the page must keep the edit. It gives up one that is answered with 409 or 422.
        raise HTTPException(503, str(error)) from None
    undo = opened.sheet.edit(edit.span, edit.seen, edit.remove, edit.add, edit.labelled_by, edit.resent, opened.sample)
    request.app.state.desk.go_on_as(edit.labelled_by)
    return {"undo": undo}


@router.post("/recordings/{key}/edits/{change}/undo")
def undo(opened: TheRecording, change: str) -> dict[str, Any]:
    key, span = opened.sheet.undo(change)
    return {"undo": key, "span": span}
