"""The monitor's web interface."""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Depends, FastAPI, Header, HTTPException, Query, Response, WebSocket, WebSocketDisconnect
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.requests import HTTPConnection
from fastapi.responses import JSONResponse, StreamingResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import ValidationError

import pvinet
from pvinet.errors import PvinetError, explain_os_error
from serving.monitor.bed import Bed
from serving.monitor.limits import MAX_EVENT_STREAMS, MAX_MESSAGES_PER_S, TICK_S
from serving.monitor.metrics import new_registry
from serving.monitor.schemas import BedStatus, Health, Receipt, Samples, WardStatus
from serving.monitor.view import KEPT_S
from serving.monitor.ward import Ward
from serving.web.options import WebOptions
from serving.web.server import explain, new_app
from serving.web.values import numbers

_PREVIEW_S, _PREVIEW_STEP = 8, 4
# Proxies close a stream that is silent for long.
_TICKS_PER_HEARTBEAT = 50
# Under these alarms, the last breaths' values would pass for present ones.
_UNMEASURABLE = ("disconnection", "obstruction", "flow_sensor_fault", "signal_lost")
_EVENT_NAMES = {"alarm": "alarm", "breaths": "breath", "events": "event"}

Refusal = PvinetError | RequestValidationError | ValidationError | OSError

router = APIRouter()


def new_monitor_app(ward: Ward, options: WebOptions, simulated: bool = False) -> FastAPI:
    """The application for a ward."""
    app = new_app("pvinet monitor", Path(__file__).parent / "static", options)
    app.state.ward, app.state.simulated, app.state.streams = ward, simulated, 0
    app.state.registry = new_registry(ward)
    app.include_router(router)

    @app.exception_handler(PvinetError)
    @app.exception_handler(RequestValidationError)
    @app.exception_handler(OSError)
    async def refuse(request: HTTPConnection, error: Refusal) -> JSONResponse:
        name = request.path_params.get("name") if request.url.path.endswith("/samples") else None
        return JSONResponse({"detail": _refused(ward, name, error)}, 503 if isinstance(error, OSError) else 422)

    return app


def _refused(ward: Ward, name: str | None, error: Refusal) -> str:
    """The reason for the sender. The bed is told too, because its page must not blame anything else."""
    detail = explain_os_error(error) if isinstance(error, OSError) else explain(error)
    if (bed := ward.beds.get(name or "")) and bed.source.kind == "push" and not bed.ended:
        bed.source.trouble = f"A sender's last message was refused: {detail}"
    return detail


async def _ward(connection: HTTPConnection) -> Ward:
    return connection.app.state.ward


TheWard = Annotated[Ward, Depends(_ward)]


async def _bed(name: str, ward: TheWard) -> Bed:
    if (bed := ward.beds.get(name)) is None:
        raise HTTPException(404, "There is no such bed.")
    return bed


TheBed = Annotated[Bed, Depends(_bed)]


@router.get("/health", responses={503: {"model": Health}})
async def health(ward: TheWard, response: Response) -> Health:
    """Whether every bed is being scored and saved. The status is 503 if not."""
    beds = ward.beds.values()
    degraded = any(bed.error or bed.unsaved for bed in beds)
    response.status_code = 503 if degraded else 200
    states = {bed.name: bed.state for bed in beds}
    return Health(status="degraded" if degraded else "ok", version=pvinet.__version__, beds=states)


@router.get("/metrics", response_class=Response)
def metrics(connection: HTTPConnection) -> Response:
    """Metrics for Prometheus."""
    return Response(generate_latest(connection.app.state.registry), media_type=CONTENT_TYPE_LATEST)


@router.get("/api/beds")
def beds(ward: TheWard, connection: HTTPConnection, preview: bool = False) -> WardStatus:
    """The state, values and alarms of every bed."""
    statuses = [_status(bed, preview) for bed in ward.beds.values()]
    return WardStatus(simulated=connection.app.state.simulated, beds=statuses)


@router.get("/api/beds/{name}")
def bed_status(bed: TheBed) -> BedStatus:
    """The state, values and alarms of one bed."""
    return _status(bed, preview=False)


@router.get("/api/beds/{name}/waves")
def waves(bed: TheBed, seconds: Annotated[float, Query(gt=0, le=KEPT_S)] = 15) -> JSONResponse:
    """The latest pressure and flow, with the breaths and events in them."""
    return JSONResponse(bed.view.waves(seconds))


@router.get("/api/beds/{name}/trends")
def trends(bed: TheBed) -> JSONResponse:
    """The last hour of rate, minute volume, leak and asynchrony, and the latest alarms that have ended."""
    return JSONResponse({**bed.view.trends(), "alarms": bed.bell.recent()})


@router.post("/api/beds/{name}/alarms/{alarm_id}/acknowledge")
def acknowledge(bed: TheBed, alarm_id: str) -> BedStatus:
    """Quieten an alarm on every page. It stays on show until its cause ends."""
    if not bed.bell.acknowledge(alarm_id):
        raise HTTPException(404, "That alarm is not sounding.")
    return _status(bed, preview=False)


@router.post("/api/beds/{name}/samples", response_model_exclude_none=True)
def push_samples(name: str, samples: Samples, ward: TheWard) -> Receipt:
    """Score samples; needs --push. The first message opens the bed. A WebSocket here takes the same messages."""
    if len(samples.pressure) != len(samples.flow):
        raise PvinetError("Pressure and flow must be equally long. Use null for missing samples.")
    inlet = ward.inlet(name)
    if not inlet.admits():
        detail = f"A bed takes {MAX_MESSAGES_PER_S} messages a second at most. Send more samples in each."
        raise HTTPException(429, detail, {"retry-after": "1"})
    signals = np.array([samples.pressure, samples.flow], float)
    signals[np.abs(signals) > np.finfo(np.float32).max] = np.nan
    return Receipt(**inlet.push(signals[0], signals[1], samples.start)._asdict())


@router.websocket("/api/beds/{name}/samples")
async def stream_samples(socket: WebSocket, name: str, ward: TheWard) -> None:
    """Each message is answered with a receipt, or with the `detail` of what is wrong with it."""
    await socket.accept()
    with suppress(WebSocketDisconnect):
        while (message := await socket.receive())["type"] == "websocket.receive":
            try:
                samples = Samples.model_validate_json(message.get("text") or message.get("bytes") or "")
                answer = (await run_in_threadpool(push_samples, name, samples, ward)).model_dump(exclude_none=True)
            except (PvinetError, ValidationError, OSError) as error:
                answer = {"detail": _refused(ward, name, error)}
            except HTTPException as error:
                answer = {"detail": error.detail}
            await socket.send_json(answer)


@router.delete("/api/beds/{name}")
def discharge(bed: TheBed, ward: TheWard) -> dict[str, str | None]:
    """Close a pushed bed, and give the name that its folder now has."""
    folder = ward.discharge(bed.name)
    return {"folder": folder.name if folder else None}


@router.get("/api/events", response_class=StreamingResponse)
async def events(
    ward: TheWard,
    connection: HTTPConnection,
    bed: str | None = None,
    last_event_id: Annotated[int | None, Header(ge=0)] = None,
) -> StreamingResponse:
    """Server-sent events: `breath` and `event` rows, `alarm` changes, and `missed` for a reader that fell behind."""
    state = connection.app.state
    if state.streams >= MAX_EVENT_STREAMS:
        raise HTTPException(429, f"There are {MAX_EVENT_STREAMS} event streams already. Close one.")
    ward.news.rows_wanted = True
    first = ward.news.latest if last_event_id is None else min(last_event_id, ward.news.latest)
    return StreamingResponse(_event_lines(ward, state, bed, first), media_type="text/event-stream")


async def _event_lines(ward: Ward, state: Any, bed: str | None, sent: int) -> AsyncIterator[str]:
    state.streams += 1
    ticks = 0
    try:
        while not ward.stop.is_set():
            items = ward.news.after(sent)
            if ticks % _TICKS_PER_HEARTBEAT == 0:
                yield ": alive\n\n"
            if items and items[0].number > sent + 1:
                yield f"event: missed\ndata: {json.dumps({'count': items[0].number - sent - 1})}\n\n"
            for sent, name, kind, content in items:
                if bed in (None, name):
                    yield f"id: {sent}\nevent: {_EVENT_NAMES[kind]}\ndata: {json.dumps({'bed': name, **content})}\n\n"
            ticks += 1
            await asyncio.sleep(TICK_S)
    finally:
        state.streams -= 1


def _status(bed: Bed, preview: bool) -> BedStatus:
    state, population, alarms = bed.state, bed.pipeline.population, bed.bell.sounding()
    current = state == "live" and not any(alarm["label"] in _UNMEASURABLE for alarm in alarms)
    start, pressure, _ = bed.view.signals(_PREVIEW_S if preview else 0)
    status = {
        "name": bed.name,
        "source": bed.source.kind,
        "state": state,
        "position_s": bed.position_s,
        "silent_s": round(bed.silent_s, 2),
        "population": population,
        "weight_kg": bed.pipeline.scorer.options.weight_kg,
        "values": bed.view.values(population) if current else {},
        "trust": bed.trust,
        "alarms": alarms,
        "problems": bed.problems,
        "unsaved": bed.unsaved,
        "pressure": numbers(pressure[-start % _PREVIEW_STEP :: _PREVIEW_STEP], 1),
    }
    return BedStatus.model_validate(status)
