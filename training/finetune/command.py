"""`pvinet finetune`."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Annotated

import typer

from pvinet.errors import PvinetError, require_extra
from pvinet.options import ReadOptions


def finetune(
    manifest: Annotated[Path, typer.Argument(metavar="MANIFEST", help="An annotated set's manifest, or its folder.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The .onnx file to write. A report goes beside it.")],
    reading: ReadOptions,
    model: Annotated[
        str | None, typer.Option(metavar="FILE", help="Start from this model or models:/name@alias, not the bundled.")
    ] = None,
    test: Annotated[
        Path | None, typer.Option(metavar="MANIFEST", help="Test on this set. Default: on a quarter of the patients.")
    ] = None,
    folds: Annotated[
        int | None, typer.Option(min=2, metavar="N", help="Cross-validate by patient, then learn from all patients.")
    ] = None,
    pretrain: Annotated[
        Path | None, typer.Option(metavar="MANIFEST", help="Learn from these weak labels first, such as the rules'.")
    ] = None,
    steps: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Training steps. Default: by the amount of labels.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**31, metavar="N", help="Decides the split and the batches.")] = 0,
    name: Annotated[str, typer.Option("--name", metavar="NAME", help="The name in MLflow's registry.")] = "finetuned",
    log_patient_data: Annotated[
        bool, typer.Option("--log-patient-data", help="Also send file names and scores per patient to MLflow.")
    ] = False,
) -> None:
    """Adapt a model to your own labels, and test it on held-out patients."""
    require_extra("train", "Fine-tuning")
    from pvinet.pipeline.cnn.model import load_model
    from training.annotated import with_own_classes
    from training.config import NAME_PATTERN
    from training.finetune.plan import make_plan

    if not re.fullmatch(NAME_PATTERN, name):
        raise PvinetError(f"'{name}' cannot name a model. Use letters, digits and _ . - only.")
    plan, start = make_plan(manifest, test, pretrain, folds, seed), load_model(model)
    with_own_classes(start.info.labels, plan.final.training)
    _check_writable(out)
    typer.echo("Preparing the data. With default settings, fine-tuning takes a few minutes.")
    from training.finetune import run
    from training.finetune.tuning import Tuning

    with TemporaryDirectory(prefix="pvinet-") as scratch, _progress() as on_step:
        tuning = Tuning(start, Path(scratch), name, steps, seed, reading, on_step=on_step)
        done = run.finetune(plan, tuning, out, log_patient_data)
    typer.echo(f"\n{done.report.text()}\n")
    typer.echo(f"Wrote {out} and {done.report_file}. Registered as {done.model_uri} (MLflow run {done.run_id}).")
    typer.echo(f"Next: pvinet score RECORDING --model {out} --out DIR")


def _check_writable(out: Path) -> None:
    """Find out now, not after the training."""
    if out.is_dir() or out.suffix.lower() != ".onnx":
        raise PvinetError(f"--out names the model file to write, and {out} is none. Give a name such as unit.onnx.")
    out.parent.mkdir(parents=True, exist_ok=True)
    TemporaryFile(dir=out.parent).close()


@contextmanager
def _progress() -> Iterator[Callable[[str, int, int], None]]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Reading and simulating", total=None)

        def on_step(stage: str, done: int, total: int) -> None:
            if done == 1:
                bar.reset(task, total=total, description=stage)
            bar.update(task, completed=done, description=stage if done < total else "Testing")

        yield on_step
