"""`pvinet simulate`, `train` and `export`."""

import hashlib
import re
import shutil
from pathlib import Path
from typing import Annotated

import typer

from pvinet.errors import PvinetError, require_extra
from pvinet.io.writing.files import replacing

Cache = Annotated[Path, typer.Option(metavar="DIR", help="Where encoded training data is kept between runs.")]
_CACHE = Path("runs/cache")


def simulate(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the annotated set.")],
    config: Annotated[
        str, typer.Option(metavar="FILE_OR_NAME", help="neonatal, adult, rare ... or YAML.")
    ] = "neonatal",
    patients: Annotated[int, typer.Option(min=1, max=100_000, help="Number of patients.")] = 10,
    minutes: Annotated[float, typer.Option(min=0.05, max=1440, help="Length of each recording.")] = 5,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same set.")] = 0,
) -> None:
    """Write simulated recordings and their exact labels."""
    from training.simulator import load_cohort
    from training.simulator.writing import write_set

    manifest = write_set(out, load_cohort(config), patients, 60 * minutes, seed)
    typer.echo(f"Wrote {patients} simulated patients of {minutes:g} minutes each. Next: pvinet evaluate {manifest}")


def train(
    config: Annotated[str, typer.Option(metavar="FILE_OR_NAME", help="bundled, smoke, or a YAML file.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The run's folder. Default: one under runs/.")] = None,
    cache: Cache = _CACHE,
) -> None:
    """Train the network. Run it again to resume."""
    require_extra("train", "Training")
    from training.config import load_config
    from training.sources import read_syllabus

    settings = load_config(config)
    # Keys that the first release lacked count only when they are set, so that its runs are found again.
    later = ("steady_share", "steadiness", "pretraining", "bfloat16")
    unset = {key for key in later if getattr(settings, key) == type(settings).model_fields[key].default}
    digest = hashlib.sha256(settings.model_dump_json(exclude=unset).encode()).hexdigest()[:8]
    folder = out or Path("runs") / f"{settings.name}-{digest}"
    syllabus = read_syllabus(settings)
    if syllabus.borrowed:
        typer.echo(f"No source labels these, so the rules do: {', '.join(syllabus.borrowed)}.")
    if syllabus.untaught:
        typer.echo(f"No source labels these, so the model will never find them: {', '.join(syllabus.untaught)}.")
    typer.echo(f"Preparing data, then training in {folder}")
    from training import run

    trained = run.train(settings, syllabus, folder, cache)
    if trained:
        for fit in trained.fits:
            if fit.truth.any():
                typer.echo(
                    f"  {fit.population:<9}{fit.label:<17} F1 {fit.f1:.2f} on {fit.truth.sum()} validation cycles"
                )
        typer.echo(f"Wrote {trained.model_file}, registered as {trained.model_uri} (MLflow run {trained.run_id}).")


def export(
    run: Annotated[str, typer.Argument(metavar="RUN", help="A run's folder, an MLflow run id or models:/name@alias.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The ONNX file to write.")],
    cache: Cache = _CACHE,
) -> None:
    """Write a training run's model as one ONNX file."""
    require_extra("train", "Exporting")
    from pvinet.pipeline.cnn.registry import MODEL_FILE, download_model
    from training.tracking import reaching_mlflow

    if Path(run).is_dir():
        from training.run import export_checkpoint

        export_checkpoint(Path(run), cache, out)
    elif run.startswith("models:/") or re.fullmatch("[0-9a-f]{32}", run):
        with replacing(out) as scratch, reaching_mlflow() as client:
            registered = run.startswith("models:/")
            shutil.copy(
                download_model(run) if registered else client.download_artifacts(run, f"model/{MODEL_FILE}"), scratch
            )
    else:
        raise PvinetError(f"'{run}' is not a run. Give the folder or the MLflow run id that `pvinet train` printed.")
    typer.echo(f"Wrote {out}")
