import gzip
from contextlib import ExitStack

import pytest

from pvinet.io import open_recording
from pvinet.options import ReadOptions, ScoreOptions
from pvinet.pipeline.offline import score_to_folder
from pvinet.pipeline.scorer import Scorer
from serving.monitor.api import new_monitor_app
from serving.monitor.choosing import DEMO_PATH
from serving.monitor.ward import Ward
from tests.serving.harness import served

OPTIONS = ScoreOptions(weight_kg=1.4)


class Infant:
    """The first two minutes of the demo, which hold a disconnection from 48 to 65 s, and what `score` makes of them."""

    def __init__(self, folder):
        rows = gzip.decompress(DEMO_PATH.read_bytes()).splitlines()[1:12_001]
        self.header = b"time [s],pressure [mbar],flow [L/min]\n"
        self.lines = [b"%.2f,%s\n" % (index / 100, row) for index, row in enumerate(rows)]
        self.path, self.scored = folder / "infant.csv", folder / "scored"
        self.path.write_bytes(self.text())
        self.recording = open_recording(self.path)
        score_to_folder(self.recording, self.scored, OPTIONS, threads=1)

    def text(self, start=0, end=None):
        return self.header + b"".join(self.lines[start:end])

    def message(self, start, end, **more):
        signals = {name: getattr(self.recording, name)[start:end].tolist() for name in ("pressure", "flow")}
        return {**signals, "start": start, **more}

    def assert_same_tables(self, folder, scored=None, clock=False):
        for name in ("breaths.csv", "events.csv", "alarms.csv"):
            lines = (folder / name).read_bytes().splitlines(keepends=True)
            lines = [line.rpartition(b",")[0] + b"\n" for line in lines] if clock else lines
            assert lines == ((scored or self.scored) / name).read_bytes().splitlines(keepends=True), name


@pytest.fixture(scope="session")
def infant(tmp_path_factory):
    made = Infant(tmp_path_factory.mktemp("infant"))
    assert b"disconnection" in (made.scored / "alarms.csv").read_bytes()
    return made


@pytest.fixture
def stack():
    with ExitStack() as opened:
        yield opened


@pytest.fixture
def open_ward(stack):
    def start(sources=None, out=None):
        ward = Ward(sources or {}, Scorer(OPTIONS), ReadOptions(), out, pushing=not sources)
        stack.callback(ward.close)
        ward.open()
        return ward

    return start


@pytest.fixture
def serve(stack):
    def start(ward, **options):
        client = stack.enter_context(served(lambda web: new_monitor_app(ward, web), **options))
        stack.callback(ward.stop.set)
        return client

    return start
