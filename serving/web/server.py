"""A guarded application, and a thread that serves it."""

import mimetypes
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import uvicorn
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from pydantic import ValidationError

import pvinet
from pvinet.errors import PvinetError
from pvinet.pipeline.summary import NOTICE
from serving.web.guard import MAX_MESSAGE_BYTES, Guard
from serving.web.options import WebOptions, as_address

# A sender and a screen for each of the most beds, and as many again.
MAX_CONNECTIONS = 256

_SHARED = Path(__file__).parent / "static"


def new_app(title: str, pages: Path, options: WebOptions, home: Path | None = None) -> FastAPI:
    """An application that serves `home` or `pages/index.html`, the shared scripts and its interface's description."""
    # Windows may have .js registered as plain text, which browsers refuse as a module.
    mimetypes.add_type("text/javascript", ".js")
    # FastAPI's own documentation pages load their scripts from the internet.
    app = FastAPI(title=title, version=pvinet.__version__, description=NOTICE, docs_url=None, redoc_url=None)
    app.add_middleware(Guard, options=options)
    app.mount("/shared", StaticFiles(directory=_SHARED))
    app.mount("/static", StaticFiles(directory=pages))

    @app.get("/", include_in_schema=False)
    def page() -> FileResponse:
        return FileResponse(home or pages / "index.html")

    @app.get("/docs", include_in_schema=False)
    def docs() -> FileResponse:
        return FileResponse(_SHARED / "docs.html")

    @app.exception_handler(PvinetError)
    @app.exception_handler(RequestValidationError)
    def refuse(_: Request, error: PvinetError | RequestValidationError) -> JSONResponse:
        return JSONResponse({"detail": explain(error)}, 422)

    return app


def explain(error: PvinetError | RequestValidationError | ValidationError) -> str:
    """What is wrong with a message, without repeating the message."""
    if isinstance(error, PvinetError):
        return str(error)
    first = error.errors()[0]
    return f"{'.'.join(map(str, first['loc'])) or 'message'}: {first['msg']}"


@contextmanager
def serving(app: FastAPI, listener: socket.socket) -> Iterator[str]:
    """Serve in the background, and yield the address of the page."""
    config = uvicorn.Config(
        app,
        log_level="error",
        lifespan="off",
        server_header=False,
        ws_max_size=MAX_MESSAGE_BYTES,
        limit_concurrency=MAX_CONNECTIONS,
        timeout_graceful_shutdown=2,
    )
    config.load()
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="server", daemon=True)
    host, port = listener.getsockname()[:2]
    everywhere = (address := as_address(host)) is not None and address.is_unspecified
    thread.start()
    try:
        yield f"http://{socket.gethostname() if everywhere else f'[{host}]' if ':' in host else host}:{port}/"
    finally:
        server.should_exit = True
        thread.join(5)
