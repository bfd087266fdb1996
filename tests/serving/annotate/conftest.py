from contextlib import ExitStack

import pytest

import pvinet
from pvinet.options import ReadOptions, ScoreOptions
from serving.annotate.api import new_annotation_app
from serving.annotate.classes import choose_classes
from serving.annotate.desk import Desk
from serving.annotate.gathering import Wishes, gather
from tests.serving.harness import served


@pytest.fixture(scope="session")
def recordings(tmp_path_factory):
    """Two files of 20 s, cut from the simulated example."""
    folder = tmp_path_factory.mktemp("recordings")
    example = pvinet.read(pvinet.example_path())
    for name, start in (("first", 0), ("second", 6000)):
        samples = zip(example.pressure[start : start + 2000], example.flow[start : start + 2000], strict=True)
        lines = (f"{i / 100},{pressure:.2f},{flow:.2f}\n" for i, (pressure, flow) in enumerate(samples))
        (folder / f"{name}.csv").write_text("time [s],pressure [mbar],flow [L/min]\n" + "".join(lines))
    return folder / "first.csv", folder / "second.csv"


@pytest.fixture
def annotating(tmp_path):
    """Starts a server on some paths, as the command does, and gives its client. The set is `tmp_path / "set"`."""
    with ExitStack() as stack:

        def start(*paths, blind=False, labels=None, own=(), by="Ada", **more):
            wishes = Wishes(ScoreOptions(), ReadOptions(), choose_classes(labels, own, blind), by, blind, **more)
            out = None if paths[0] == tmp_path / "set" else tmp_path / "set"
            desk = Desk(*gather(paths, out, wishes), wishes)
            client = stack.enter_context(served(lambda web: new_annotation_app(desk, web)))
            client.recordings = [f"/api/recordings/{key}" for key in desk.entries]
            return client

        yield start
