"""What the viewer asks about a result. Only that page is meant to use it."""

from typing import Annotated, Any, Literal

import numpy as np
from fastapi import APIRouter, Depends
from fastapi.responses import JSONResponse
from pydantic import BaseModel, ConfigDict, FiniteFloat

from pvinet.io.periods import Exclusion
from rulebased.labels import ALARMS, EXCLUSIONS, RATE_HZ
from serving.annotate.api import Seconds, check_stretch
from serving.open import periods
from serving.open.figures import figures_of
from serving.open.findings import Findings
from serving.open.runner import finished_among, second_result
from serving.open.study import Row
from serving.open.study_api import Text
from serving.open.workplace import TheWorkplace

router = APIRouter(prefix="/api/views/{key}", include_in_schema=False)


class Span(BaseModel):
    model_config = ConfigDict(extra="forbid")

    start_s: FiniteFloat
    end_s: FiniteFloat


class NewExclusion(Span):
    reason: Text


class LeftOut(Span):
    edge: Literal["start", "end"] | None = None


def _row(key: str, work: TheWorkplace) -> Row:
    return work.row(key)


TheRow = Annotated[Row, Depends(_row)]


@router.get("")
def describe_result(work: TheWorkplace, row: TheRow) -> JSONResponse:
    study, running = work.study, work.runner.state()["active"]
    folder, summary = work.views.result(row)
    findings, second = work.views.findings(row), second_result(study, row)
    entry = next((each for each in study.entries() if row.entry and each.folder_name == row.entry.folder_name), None)
    return JSONResponse(
        _counted(findings)
        | {
            "name": row.title,
            "start_time": findings.start_time,
            "population": summary["population"],
            "weight_kg": summary["options"]["weight_kg"],
            "alarms": findings.alarms,
            "unscored": findings.unscored,
            "left_out": periods.left_out(study, row, summary),
            "second": second and _counted(work.views.findings(row, second)),
            "without_signal": work.views.signal(row)[1],
            "stale": bool(
                entry
                and folder == row.own
                and entry.included
                and not finished_among([entry], folder.parent, study.scoring)
            ),
            "running": running,
            "error": work.runner.failure(row),
        }
    )


@router.get("/signal")
def signal(work: TheWorkplace, row: TheRow, from_s: Seconds, to_s: Seconds) -> JSONResponse:
    tape, _ = work.views.signal(row)
    nothing = {"start_s": 0, "step_s": 1 / RATE_HZ, "pressure": [], "flow": []}
    return JSONResponse(tape.signal(from_s, to_s) if tape else nothing)


@router.get("/findings")
def findings(work: TheWorkplace, row: TheRow, from_s: Seconds, to_s: Seconds, both: bool = False) -> JSONResponse:
    check_stretch(from_s, to_s)
    own, others = work.views.findings(row), []
    if both and (second := second_result(work.study, row)):
        other = work.views.findings(row, second)
        others.append({"name": figures_of(other.summary)["detector"], "events": other.events(from_s, to_s)})
    if (labels := work.views.labels(row)) is not None:
        near = labels[(labels["end_s"] >= from_s) & (labels["start_s"] <= to_s)]
        others.append({"name": "Labels", "events": near.to_dict("records")})
    events = [event for event in own.events(from_s, to_s) if event["label"] != "excluded"]
    return JSONResponse({"breaths": own.cycles(from_s, to_s), "events": events, "others": others})


@router.get("/trends")
def trends(work: TheWorkplace, row: TheRow, from_s: Seconds, to_s: Seconds) -> JSONResponse:
    return JSONResponse(work.views.findings(row).trends(from_s, to_s))


@router.get("/classes/{label}")
def strip(work: TheWorkplace, row: TheRow, label: str) -> JSONResponse:
    return JSONResponse(work.views.findings(row).strip(label))


@router.get("/classes/{label}/find")
def find(work: TheWorkplace, row: TheRow, label: str, from_s: Seconds, way: int = 0) -> dict[str, Any]:
    """The first of a class that starts after a time, the last before it, or with `way` 0 the nearest."""
    spans = work.views.findings(row).spans(label)
    if way:
        at = np.searchsorted(spans[:, 0], from_s + np.sign(way) / (2 * RATE_HZ)) - (way < 0)
    else:
        at = np.abs(spans[:, 0] - from_s).argmin() if len(spans) else -1
    if not 0 <= at < len(spans):
        return {"count": len(spans)}
    start_s, end_s = spans[at].tolist()
    return {"count": len(spans), "number": int(at) + 1, "start_s": start_s, "end_s": end_s, "alarm": label in ALARMS}


@router.get("/checked")
def checked(work: TheWorkplace, row: TheRow) -> dict[str, Any]:
    return {"checked": work.desk.checked(row), "trust": work.views.result(row)[1].get("trust")}


@router.post("/second")
def run_second(work: TheWorkplace, row: TheRow) -> dict[str, Any]:
    work.runner.start(row.key)
    return work.runner.state()


@router.post("/exclusions")
def exclude(work: TheWorkplace, row: TheRow, new: NewExclusion) -> dict[str, bool]:
    exclusion = Exclusion(new.start_s, new.end_s, " ".join(new.reason.split()))
    periods.exclude(work.study, row, work.views.result(row)[1], exclusion)
    return {"saved": True}


@router.post("/period")
def keep_only(work: TheWorkplace, row: TheRow, span: Span) -> dict[str, bool]:
    periods.keep_only(work.study, row, work.views.result(row)[1], span.start_s, span.end_s)
    return {"saved": True}


@router.post("/left-out/remove")
def put_back(work: TheWorkplace, row: TheRow, span: LeftOut) -> dict[str, bool]:
    if span.edge:
        work.study.change(row.key, {span.edge: ""})
    else:
        periods.put_back(work.study, row, work.views.result(row)[1], span.start_s, span.end_s)
    return {"saved": True}


def _counted(findings: Findings) -> dict[str, Any]:
    """The summary's figures, with counts for all else that can be gone through."""
    figures, unscored_s = figures_of(findings.summary), findings.summary["excluded_s"]
    figures["counts"]["asynchronous"] = {"count": len(findings.spans("asynchronous")), "percent": figures["index"]}
    for label in EXCLUSIONS:
        figures["counts"][label] = {
            "count": sum(each["label"] == label for each in findings.unscored),
            "seconds": unscored_s[label],
        }
    return figures
