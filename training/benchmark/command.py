"""`pvinet benchmark`."""

import time
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from pvinet.errors import require_extra
from pvinet.options import check_choice
from training.benchmark.section import Settings

# In the order of the overview. Each is a module of this package.
PARTS = ("real", "accuracy", "checked", "trust", "alarms", "mechanics", "finetuning", "speed", "viewer", "live")


def benchmark(
    part: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help=f"One of {', '.join(PARTS)}. Repeatable. Default: all.")
    ] = None,
    data: Annotated[Path | None, typer.Option(metavar="DIR", help="The folder of real reference sets.")] = None,
    model: Annotated[str | None, typer.Option(metavar="FILE", help="An ONNX model, or models:/name@alias.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Only show that the parts work, on very little data.")] = False,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for benchmark.md.")] = Path("runs/benchmark"),
    pages_only: Annotated[
        bool, typer.Option("--pages-only", help="Measure nothing: write the pages again from the results in --out.")
    ] = False,
) -> None:
    """Measure the CNN, the rules and their peers, and write the benchmark's pages."""
    for name in part or []:
        check_choice("part", name, PARTS)
    require_extra("train", "The benchmark")
    from training.benchmark import page

    if pages_only:
        typer.echo(f"Wrote {page.write_pages(out, PARTS)[0]}.")
        return
    from training.benchmark.real import check_data
    from training.tracking import failing_with, finish_run, start_run

    chosen = [name for name in PARTS if name in (part or PARTS)]
    if data is None and not part:
        typer.echo("Leaving out the real part, which needs --data.")
        chosen.remove("real")
    if "real" in chosen:
        check_data(data)
    parameters = {"parts": ",".join(chosen), "quick": quick, **page.circumstances(model)}
    (out / page.PARTS_FOLDER).mkdir(parents=True, exist_ok=True)
    run_id = start_run("benchmark", parameters)
    with failing_with(run_id):
        metrics = _run_parts(chosen, model, data, quick, out)
    finish_run(run_id, metrics, [*page.write_pages(out, PARTS), *sorted((out / page.PARTS_FOLDER).glob("*.png"))])
    typer.echo(f"Wrote {out / page.PAGE_FILE} (MLflow run {run_id}).")


def _run_parts(parts: Sequence[str], model: str | None, data: Path | None, quick: bool, out: Path) -> dict[str, float]:
    """The pages are written after each part, so a failure costs only that one."""
    from training.benchmark import page
    from training.benchmark.targets import count_verdicts

    metrics: dict[str, float] = {}
    for name in parts:
        typer.echo(f"Measuring {name} ...")
        start = time.perf_counter()
        with TemporaryDirectory(prefix="pvinet-benchmark-") as scratch:
            settings = Settings(model, data, quick, Path(scratch))
            section = import_module(f"training.benchmark.{name}").run(settings)
            kept = page.keep_part(out, name, section, settings)
        metrics |= {f"{name}/{key}": value for key, value in kept.items()}
        page.write_pages(out, PARTS)
        met, missed, _ = count_verdicts(section.markdown)
        typer.echo(f"  {time.perf_counter() - start:.0f} s. Targets met: {met}, missed: {missed}.")
    return metrics
