"""The parts of an open study, put together for its routes."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, HTTPException, Request

from serving.open.labelling import StudyDesk
from serving.open.runner import Runner
from serving.open.study import Row, Study
from serving.open.views import Views


@dataclass(frozen=True)
class Workplace:
    """All that the routes work with."""

    study: Study
    views: Views
    runner: Runner
    desk: StudyDesk

    @classmethod
    def of(cls, study: Study, labelled_by: str = "", jobs: int | None = None) -> "Workplace":
        views = Views(study)
        return cls(study, views, Runner(study, jobs, views.prepare), StudyDesk(study, views, labelled_by))

    def row(self, key: str) -> Row:
        if key not in self.study.rows:
            raise HTTPException(404, "That recording is no longer in the study. Reload the page.")
        return self.study.rows[key]


def _workplace(request: Request) -> Workplace:
    return request.app.state.workplace


TheWorkplace = Annotated[Workplace, Depends(_workplace)]
