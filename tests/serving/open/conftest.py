import shutil
from contextlib import ExitStack
from datetime import datetime, timedelta

import pytest

import pvinet
from pvinet.options import ReadOptions, ScoreOptions
from serving.batch.jobs import plan_jobs, run_job
from serving.open.app import new_study_app
from serving.open.places import Places
from serving.open.study import Study
from serving.open.workplace import Workplace
from tests.serving.harness import served


@pytest.fixture(scope="session")
def _exports(tmp_path_factory):
    folder, example = tmp_path_factory.mktemp("exports"), pvinet.read(pvinet.example_path())
    for number in range(4):
        minute = slice(6000 * number, 6000 * (number + 1))
        stamps = (datetime(2024, 1, 8, 23, 59, 30) + timedelta(seconds=i / 100) for i in range(6000))
        samples = zip(stamps, example.pressure[minute], example.flow[minute], strict=True)
        lines = (f"{at:%Y-%m-%d %H:%M:%S.%f},{pressure:.2f},{flow:.2f}\n" for at, pressure, flow in samples)
        (folder / f"cot{number + 1}.csv").write_text("time,pressure [mbar],flow [L/min]\n" + "".join(lines))
    return folder


@pytest.fixture
def exports(_exports, tmp_path):
    """A folder of four minutes of the simulated example, each of which runs over midnight."""
    return shutil.copytree(_exports, tmp_path / "exports")


@pytest.fixture
def opening():
    """Starts a server on a path, as the command does. Its client's `score()` does a run's work in this process."""
    with ExitStack() as stack:

        def start(path, out=None, allow=(), **web):
            study = Study(Places.of(path, out, allow), ScoreOptions(), ReadOptions())
            client = stack.enter_context(
                served(lambda options: new_study_app(Workplace.of(study, "Ada"), options), **web)
            )

            def score():
                study.save()
                for job in plan_jobs(study.entries()[:1], study.places.out, study.scoring, False, ()):
                    assert not run_job(job).error

            client.score, client.rows = score, lambda: client.get("/api/study").json()["rows"]
            return client

        yield start
