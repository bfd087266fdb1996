"""`pvinet monitor`."""

import functools
import math
import re
import sys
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

_DEMO_BEDS = 4
# Time for somebody to close a file, and less than the 90 s after which systemd kills.
_LAST_CHANCE_S = 60
_FORGOTTEN_S = 3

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
    demo: Annotated[bool, typer.Option("--demo", help="Replay simulated infants, some with faults.")] = False,
    beds: Annotated[
        int | None, typer.Option(metavar="N", help="Beds in the demo. Default: 4; 1 with --out or --no-web.")
    ] = None,
    ward_file: Annotated[
        Path | None, typer.Option("--ward", metavar="FILE", help="A table of each bed's source and options.")
    ] = None,
    follow: Annotated[bool, typer.Option("--follow", help="Files are live: wait for them, never replay.")] = False,
    speed: Annotated[
        float | None, typer.Option(metavar="X", help="Replay at X times real time; 0 is flat out.")
    ] = None,
    push: Annotated[bool, typer.Option("--push", help="Take beds' samples over HTTP and WebSocket.")] = False,
    no_web: Annotated[bool, typer.Option("--no-web", help="No server; exit when the input ends.")] = False,
    at_boot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Only write a file that starts this command at boot: .service or, for Windows, .xml."
        ),
    ] = None,
) -> None:
    """Score live signals, raise alarms and show them on a bedside page."""
    if not (sources or ward_file or demo or push):
        raise PvinetError(
            "Give a source, such as a growing file or - for standard input; --ward; --push; or try --demo."
        )
    if demo and (sources or ward_file or push):
        raise PvinetError("The demo stands alone, so that it is never taken for a patient. Leave out --demo.")
    if sources and ward_file:
        raise PvinetError(f"With --ward, every bed is a row of {ward_file}. Add the sources there.")
    if beds is not None and not demo:
        raise PvinetError("--beds is for the demo. Real beds are given as sources, or with --ward.")
    if push and no_web:
        raise PvinetError("Samples are pushed to the server, so --push cannot go with --no-web.")
    if not no_web:
        require_extra("serve", "The monitor's page (which --no-web leaves out)")
        web.check()

    from pvinet.pipeline.scorer import Scorer
    from serving.monitor.choosing import choose_sources, demo_beds, ward_sources
    from serving.monitor.ward import Ward
    from serving.monitor.ward_file import read_ward
    from serving.monitor.warmup import allow_many_files, freeze_libraries, warm_up

    allow_many_files()
    # After a boot, a file is the logger's even if it has not grown yet.
    follow = follow or (at_boot is not None and speed is None)
    scorer_for = functools.cache(Scorer)
    scorer, own = scorer_for(scoring), {}
    if demo:
        infants = demo_beds((1 if out or no_web else _DEMO_BEDS) if beds is None else beds, scoring, speed, not no_web)
        chosen = {name: source for name, (source, _) in infants.items()}
        own = {name: (scorer_for(options), reading) for name, (_, options) in infants.items()}
        if len(own) == 1:
            scorer, _ = own.popitem()[1]
    elif ward_file:
        listed = read_ward(ward_file, scoring, reading)
        chosen = ward_sources(listed, follow, speed, not no_web)
        own = {bed.name: (scorer_for(bed.scoring), bed.reading) for bed in listed}
    else:
        chosen = choose_sources(sources or [], reading, follow, speed, not no_web)
    if at_boot:
        from serving.monitor.boot import write_starter

        _say(write_starter(at_boot, sys.argv[2:], chosen, web, out, follow))
        return
    with ExitStack() as stack:
        listener = None if no_web else stack.enter_context(listen(web))
        # Before the server is imported, so that its memory does not come on top of the compiler's.
        scorers = [each for each, _ in own.values()] + [scorer] * (push or not own)
        for each in {(each.options.detector, each.options.model): each for each in scorers}.values():
            warm_up(each)
        if listener:
            from serving.monitor.api import new_monitor_app
            from serving.web.server import serving
        freeze_libraries()
        ward = Ward(chosen, scorer, reading, out, push, own)
        stop = stack.enter_context(stop_requests())
        stack.callback(_close, ward, stop)
        for bed in ward.beds.values():
            if bed.archive and bed.archive.resumed:
                _say(f"{bed.name}: going on with the results in {bed.archive.folder}")
        ward.open()
        if listener:
            address = stack.enter_context(serving(new_monitor_app(ward, web, demo), listener))
            stack.callback(ward.stop.set)
            _say(f"Open {address}{'?token=YOUR_TOKEN' if web.secret else ''} in a browser. Ctrl-C stops the monitor.")
            _say("The demo is simulated. " * demo + "Research software, not a medical device.")
        _attend(ward, stop, until_ended=no_web)
    _conclude(ward, out)


def _attend(ward: "Ward", stop: list[int], until_ended: bool) -> None:
    """Print alarms and problems until it is time to stop. This is the only thread that a full terminal can block."""
    printed, seen, unsaved, over = 0, dict[str, float](), set[str](), False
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
        for problem in sorted(problems):
            # One that comes and goes, or changes only in its numbers, is told once.
            bed_name, _, text = problem.partition(":")
            kind, now = bed_name + re.sub(r"\d", "", text), time.monotonic()
            if now - seen.get(kind, -math.inf) > _FORGOTTEN_S:
                _say(problem, err=True)
            seen[kind] = now
        before, unsaved = unsaved, {bed.name for bed in beds if bed.unsaved}
        for name in sorted(before - unsaved):
            _say(f"{name}: saving works again, and no row was lost.", err=True)


def _close(ward: "Ward", stop: list[int]) -> None:
    """End the beds, and give a file that is refused one more chance."""
    ward.close()
    requests, deadline = len(stop), time.monotonic() + _LAST_CHANCE_S
    for bed in ward.beds.values():
        if bed.unsaved:
            _say(f"{bed.name}: {bed.unsaved} Waiting up to {_LAST_CHANCE_S} s for that; Ctrl-C gives up.", err=True)
    while any(bed.unsaved for bed in ward.beds.values()) and len(stop) == requests and time.monotonic() < deadline:
        time.sleep(0.5)
        ward.close()


def _conclude(ward: "Ward", out: Path | None) -> None:
    for bed in ward.beds.values():
        if bed.started:
            _say(f"{bed.name}: {bed.position_s:,.0f} s monitored, {bed.bell.raised.total()} alarms raised")
        for note in bed.source.notes:
            _say(f"{bed.name}: {note}")
    if refusing := [bed.archive for bed in ward.beds.values() if bed.archive and bed.unsaved]:
        rescued = f" The missing rows are in {folder}." if (folder := ward.rescue()) else ""
        raise PvinetError(
            f"Not everything was saved. {refusing[0].refusal}{rescued} "
            "The same command completes the tables when it is started again, as far as it still has the samples."
        )
    for bed in ward.beds.values():
        if bed.error:
            raise PvinetError(f"{bed.name}: {bed.error}")
    if out and any(bed.started for bed in ward.beds.values()):
        _say(f"The results are in {out}")


def _say(text: str, err: bool = False) -> None:
    with suppress(OSError):  # monitoring goes on when nobody reads its output any more
        typer.echo(text, err=err)
