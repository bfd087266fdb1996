"""`pvinet monitor`."""

import dataclasses
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvinet.errors import PvinetError, require_extra
from pvinet.options import ReadOptions, ScoreOptions
from serving.stopping import stop_requests
from serving.web.options import WebOptions
from serving.web.ports import listen

if TYPE_CHECKING:
    from serving.monitor.ward import Ward

Sources = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[NAME=]SOURCE...",
        help="One for each bed: - for standard input, a growing file or Dräger folder, or a recording to replay.",
        show_default=False,
    ),
]


def monitor(
    scoring: ScoreOptions,
    web: WebOptions,
    reading: ReadOptions,
    sources: Sources = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Folder for the results. A restart goes on.")] = None,
    demo: Annotated[bool, typer.Option("--demo", help="Replay a simulated infant who has a few faults.")] = False,
    follow: Annotated[bool, typer.Option("--follow", help="Files are live: wait for them, never replay.")] = False,
    speed: Annotated[
        float | None, typer.Option(metavar="X", help="Replay at X times real time; 0 is flat out.")
    ] = None,
    push: Annotated[bool, typer.Option("--push", help="Take beds' samples over HTTP and WebSocket.")] = False,
    no_web: Annotated[bool, typer.Option("--no-web", help="No server; exit when the input ends.")] = False,
) -> None:
    """Score live signals, raise alarms and show them on a bedside page."""
    if not (sources or demo or push):
        raise PvinetError("Give a source, such as a growing file or - for standard input; or --push, or try --demo.")
    if demo and (sources or push):
        raise PvinetError("The demo stands alone, so that it is never taken for a patient. Leave out --demo.")
    if push and no_web:
        raise PvinetError("Samples are pushed to the server, so --push cannot go with --no-web.")
    if not no_web:
        require_extra("serve", "The monitor's page (which --no-web leaves out)")
        web.check()

    from pvinet.pipeline.scorer import Scorer
    from serving.monitor.choosing import DEMO_WEIGHT_KG, choose_sources, demo_source
    from serving.monitor.ward import Ward
    from serving.monitor.warmup import freeze_libraries, warm_up

    chosen = (
        demo_source(speed, not no_web) if demo else choose_sources(sources or [], reading, follow, speed, not no_web)
    )
    scorer = Scorer(dataclasses.replace(scoring, weight_kg=DEMO_WEIGHT_KG) if demo else scoring)
    with ExitStack() as stack:
        listener = None if no_web else stack.enter_context(listen(web))
        # Before the server is imported, so that its memory does not come on top of the compiler's.
        warm_up(scorer)
        if listener:
            from serving.monitor.api import new_monitor_app
            from serving.web.server import serving
        freeze_libraries()
        ward = Ward(chosen, scorer, reading, out, push)
        stack.callback(ward.close)
        stop = stack.enter_context(stop_requests())
        for bed in ward.beds.values():
            if bed.archive and bed.archive.resumed:
                _say(f"{bed.name}: going on with the results in {bed.archive.folder}")
        ward.open()
        if listener:
            address = stack.enter_context(serving(new_monitor_app(ward, web, demo), listener))
            stack.callback(ward.stop.set)
            _say(f"Open {address}{'?token=YOUR_TOKEN' if web.secret else ''} in a browser. Ctrl-C stops the monitor.")
            _say("This infant is simulated. " * demo + "Research software, not a medical device.")
        _attend(ward, stop, until_ended=no_web)
    _conclude(ward, out)


def _attend(ward: "Ward", stop: list[int], until_ended: bool) -> None:
    """Print alarms and problems until it is time to stop. This is the only thread that a full terminal can block."""
    printed, told, over = 0, set[str](), False
    while not over:
        time.sleep(0.1)
        beds = list(ward.beds.values())
        hopeless = not ward.pushing and all(bed.error and not bed.started for bed in beds)
        over = bool(stop) or hopeless or (until_ended and all(bed.ended for bed in beds))
        for printed, name, kind, alarm in ward.news.after(printed):  # noqa: B020, B007
            if kind == "alarm":
                reason = f" ({alarm['priority']}) at {alarm['raised_s']:.0f} s. {alarm['reason']}"
                _say(f"{name}: {alarm['label']} {alarm['what']}{reason if alarm['what'] == 'raised' else ''}")
        problems = {f"{bed.name}: {text}" for bed in beds for text in bed.problems if not (over and text == bed.error)}
        for problem in sorted(problems - told):
            _say(problem, err=True)
        told = problems


def _conclude(ward: "Ward", out: Path | None) -> None:
    for bed in ward.beds.values():
        if bed.started:
            _say(f"{bed.name}: {bed.position_s:,.0f} s monitored, {bed.bell.raised.total()} alarms raised")
        for note in bed.source.notes:
            _say(f"{bed.name}: {note}")
    for bed in ward.beds.values():
        if failure := bed.error or (bed.archive and bed.archive.problem):
            raise PvinetError(f"{bed.name}: {failure}")
    if out and any(bed.started for bed in ward.beds.values()):
        _say(f"The results are in {out}")


def _say(text: str, err: bool = False) -> None:
    with suppress(OSError):  # monitoring goes on when nobody reads its output any more
        typer.echo(text, err=err)
