import pytest

import pvinet
from serving.batch import runners
from serving.batch.jobs import run_job


@pytest.fixture
def record(tmp_path):
    """Save 12 s of the bundled example under a name in the folder `in`. Each `piece` is another 12 s."""
    header, *rows = pvinet.example_path().read_text().splitlines(keepends=True)

    def write(name, piece=0):
        path = tmp_path / "in" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("".join([header, *rows[1200 * piece : 1200 * (piece + 1)]]))
        return path

    return write


@pytest.fixture
def batch(cli, tmp_path, monkeypatch):
    """Run `pvinet batch` into the folder `out`. The jobs run in this process, which spares starting others."""
    monkeypatch.setattr(runners, "run_locally", lambda jobs, *_: ((job, run_job(job)) for job in jobs))
    return lambda *flags, source="in": cli("batch", tmp_path / source, "--out", tmp_path / "out", *flags)
