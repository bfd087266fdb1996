"""Every flag, route and Python name that a release offered is still there. `stored/` has the lists."""

import inspect
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest
from starlette.routing import Match
from typer.main import get_command

from pvinet.cli.main import build_app
from pvinet.options import ReadOptions, ScoreOptions
from pvinet.pipeline.scorer import Scorer
from serving.monitor.api import new_monitor_app
from serving.monitor.ward import Ward
from serving.web.options import WebOptions


def listed(kind):
    files = sorted(Path(__file__).parent.glob(f"stored/{kind}_*.txt"))
    lines = [line for file in files for line in file.read_text("utf-8").splitlines()]
    assert lines
    return lines


def flags_of(command, name="pvinet"):
    yield from (f"{name} {flag}" for option in command.params for flag in (*option.opts, *option.secondary_opts))
    for word, inner in getattr(command, "commands", {}).items():
        yield from flags_of(inner, f"{name} {word}")


def test_flags():
    assert not {*listed("flags"), "pvinet audit --no-waveforms"} - set(flags_of(get_command(build_app())))


def test_routes():
    app = new_monitor_app(Ward({}, Scorer(ScoreOptions("rules")), ReadOptions(), None, pushing=True), WebOptions())

    def is_served(method, address):
        kind = "websocket" if method == "WEBSOCKET" else "http"
        scope = {"type": kind, "method": method, "path": address.partition("?")[0], "headers": [], "app": app}
        return any(route.matches(dict(scope))[0] == Match.FULL for route in app.routes)

    assert not is_served("GET", "/api/nothing")
    assert not [line for line in listed("routes") if not is_served(*line.split())]
    paths = app.openapi()["paths"]
    for path, query in (("/api/beds/{name}/waves", "seconds"), ("/api/events", "bed")):
        assert query in [parameter["name"] for parameter in paths[path]["get"]["parameters"]]


@pytest.mark.parametrize("line", listed("names"), ids=lambda line: line.partition("(")[0])
def test_python_names_take_the_arguments_that_they_took(line):
    name, is_callable, arguments = line.partition("(")
    found = pkgutil.resolve_name(name)
    if not is_callable:
        return
    then = inspect.signature(eval(f"lambda {arguments[:-1]}: None")).parameters.values()
    now = inspect.signature(found)
    named = {p.name: p.name for p in then if p.kind != p.VAR_KEYWORD}
    positional = [p.name for p in then if p.kind == p.POSITIONAL_OR_KEYWORD]
    now.bind(**named)
    now.bind(**{p.name: p.name for p in then if p.name in named and p.default is p.empty})
    assert list(now.bind_partial(*positional).arguments) == positional


def test_the_documented_modules_are_reached_from_import_pvinet_alone():
    code = "import pvinet; pvinet.io.read_log, pvinet.exports.write_export, pvinet.physiology.compare_groups"
    subprocess.run([sys.executable, "-c", f"{code}, pvinet.io.live.LineDecoder"], check=True)
