"""The application of `pvinet open`: the study page, and the annotator's viewer with what a study adds to it."""

from pathlib import Path

from fastapi import FastAPI
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

from serving.annotate.api import PAGES, new_annotation_app
from serving.open import study_api, view_api
from serving.open.workplace import Workplace
from serving.web.options import WebOptions

_STATIC = Path(__file__).parent / "static"


def new_study_app(workplace: Workplace, options: WebOptions) -> FastAPI:
    app = new_annotation_app(workplace.desk, options, "pvinet open", _STATIC / "index.html")
    app.state.workplace = workplace
    app.mount("/study", StaticFiles(directory=_STATIC))
    app.include_router(study_api.router)
    app.include_router(view_api.router)

    @app.get("/viewer", include_in_schema=False)
    def viewer() -> FileResponse:
        return FileResponse(PAGES / "index.html")

    return app
