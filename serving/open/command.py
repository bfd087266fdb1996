"""`pvinet open`."""

import os
import sys
import threading
import time
from pathlib import Path
from typing import Annotated

import typer

from pvinet.errors import require_extra
from pvinet.options import ReadOptions, ScoreOptions
from serving.stopping import stop_requests
from serving.web.options import WebOptions

Source = Annotated[
    Path,
    typer.Argument(help="A folder of exports, one recording, a manifest, an annotated set or results. Default: here."),
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="For all that is written. Default: PATH/pvinet-results.")]
Allow = Annotated[
    list[Path] | None,
    typer.Option(metavar="DIR", help="A further folder from which a manifest's or a result's recordings may be read."),
]
Labels = Annotated[
    Path | None, typer.Option(metavar="MANIFEST", help="The annotated set to label into. Default: annotated, in --out.")
]


def open_study(
    scoring: ScoreOptions,
    web: WebOptions,
    reading: ReadOptions,
    path: Source = Path(),
    out: Out = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the page's address.")] = False,
    allow: Allow = None,
    labels: Labels = None,
    labelled_by: Annotated[str | None, typer.Option(metavar="NAME", help="Default: as before, or your login.")] = None,
    jobs: Annotated[int | None, typer.Option(metavar="N", min=1, help="Recordings scored at once.")] = None,
) -> None:
    """Score, view, label and tabulate a study, all in the browser."""
    require_extra("serve", "The study page")

    from pvinet.annotated_set import manifest_path
    from pvinet.pipeline.precompile import compile_in_background
    from pvinet.pipeline.scorer import Scorer
    from serving.annotate.command import given_name
    from serving.open.app import new_study_app
    from serving.open.places import Places
    from serving.open.study import Study
    from serving.open.workplace import Workplace
    from serving.web.ports import listen
    from serving.web.server import serving

    labels = labels and manifest_path(labels.expanduser()).resolve()
    places = Places.of(path, out, [*(allow or []), *([labels.parent] if labels else [])])
    Scorer(scoring)  # a wrong model is refused here, not in the page
    with listen(web) as listener:
        study = Study(places, scoring, reading, labels)
        workplace = Workplace.of(study, given_name(labelled_by), jobs)
        with stop_requests() as stop, serving(new_study_app(workplace, web), listener) as address:
            typer.echo(f"Your study is at {address}{'?token=YOUR_TOKEN' if web.secret else ''}")
            typer.echo(f"Results go to {places.out}. Leave this window open while you work. Ctrl-C ends.")
            if not (no_browser or web.secret):
                _show(address)
            compile_in_background(for_workers=True)
            while not stop:
                time.sleep(0.1)
        workplace.runner.stop(wait=True)


def _show(address: str) -> None:
    """Without a desktop, `webbrowser` would start a text browser in this terminal."""
    import webbrowser

    if sys.platform in ("win32", "darwin") or {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & set(os.environ):
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
