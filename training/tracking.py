"""What a run leaves in MLflow: settings, metrics, plots and the model. Never a waveform."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from sklearn.calibration import calibration_curve
from sklearn.metrics import precision_recall_curve

from pvinet.errors import PvinetError
from pvinet.pipeline.cnn.registry import MODEL_FILE, is_mlflow_failure, mlflow_client, tracking_uri
from training.calibration import Calibrated

EXPERIMENT = "pvinet"


@contextmanager
def reaching_mlflow() -> Iterator[Any]:
    """Yield a client, and turn its failures into a message."""
    client = None
    try:
        client = mlflow_client()
        yield client
    except Exception as error:
        if not is_mlflow_failure(error):
            raise
        raise PvinetError(_explained(error, client)) from error


def _explained(error: Exception, client: Any) -> str:
    """The cause and the remedy. MLflow keeps what was deleted, and refuses both to use it and to reuse its name."""
    reason = str(error).rstrip(".")
    if getattr(error, "error_code", "") == "RESOURCE_DOES_NOT_EXIST":
        return f"MLflow failed: {reason}. Use the folder, or the MLFLOW_TRACKING_URI, with which the run was started."
    if client is not None and "deleted" in reason:
        store = "" if os.environ.get("MLFLOW_TRACKING_URI") else f"set MLFLOW_TRACKING_URI to {tracking_uri()} and "
        experiment = client.get_experiment_by_name(EXPERIMENT)
        if experiment and experiment.lifecycle_stage == "deleted":
            return (
                f"The MLflow experiment '{EXPERIMENT}' was deleted, and its name stays taken. To go on, {store}run: "
                f"mlflow experiments restore --experiment-id {experiment.experiment_id}"
            )
        if run_id := re.search("[0-9a-f]{32}", reason):
            return (
                f"This run was deleted in MLflow. Start a new one with another --out, or {store}run: "
                f"mlflow runs restore --run-id {run_id[0]}"
            )
    return f"MLflow failed: {reason}. Check MLFLOW_TRACKING_URI, or unset it to use ./mlflow.db."


def start_run(name: str, parameters: dict[str, Any]) -> str:
    """Create a run with its parameters, and return its id."""
    with reaching_mlflow() as client:
        from mlflow.entities import Param

        experiment = client.get_experiment_by_name(EXPERIMENT)
        experiment_id = experiment.experiment_id if experiment else client.create_experiment(EXPERIMENT)
        run_id: str = client.create_run(experiment_id, run_name=name).info.run_id
        client.log_batch(run_id, params=[Param(key, str(value)[:5000]) for key, value in parameters.items()])
        return run_id


@contextmanager
def failing_with(run_id: str) -> Iterator[None]:
    """Mark the run as failed if the block raises, so that it does not seem to run for ever."""
    try:
        yield
    except BaseException:
        if run_id:
            with suppress(PvinetError), reaching_mlflow() as client:
                client.set_terminated(run_id, "FAILED")
        raise


def finish_run(run_id: str, metrics: dict[str, float], files: list[Path]) -> None:
    """Log final metrics and files, and mark the run as finished."""
    with reaching_mlflow() as client:
        from mlflow.entities import Metric
        from mlflow.utils.time import get_current_time_millis

        now = get_current_time_millis()
        client.log_batch(run_id, metrics=[Metric(key, x, now, 0) for key, x in metrics.items() if math.isfinite(x)])
        for file in files:
            client.log_artifact(run_id, str(file))
        client.set_terminated(run_id)


def register_model(run_id: str, name: str, model_file: Path) -> str:
    """Store the model with its run, register it, point the alias `newest` at it and return its URI."""
    assert model_file.name == MODEL_FILE
    with reaching_mlflow() as client:
        client.log_artifact(run_id, str(model_file), "model")
        if not client.search_registered_models(f"name = '{name}'"):  # the config allows no quotes in a name
            client.create_registered_model(name)
        version = client.create_model_version(name, f"{client.get_run(run_id).info.artifact_uri}/model", run_id).version
        client.set_registered_model_alias(name, "newest", version)
        return f"models:/{name}/{version}"


def validation_figure(fits: list[Calibrated]) -> Figure:
    """Precision against recall, and calibration, per class on the validation patients."""
    populations = sorted({fit.population for fit in fits}, reverse=True)
    figure = Figure(figsize=(11, 4.5 * max(len(populations), 1)), layout="constrained")
    for population, (left, right) in zip(
        populations, figure.subplots(max(len(populations), 1), 2, squeeze=False), strict=False
    ):
        for fit in fits:
            if fit.population == population and fit.truth.any():
                precision, recall, _ = precision_recall_curve(fit.truth, fit.probability)
                left.plot(recall, precision, label=f"{fit.label} (F1 {fit.f1:.2f})")
                right.plot(*calibration_curve(fit.truth, fit.probability, n_bins=6)[::-1], marker=".")
        right.plot([0, 1], [0, 1], "k:")
        left.set(xlabel="Recall", ylabel="Precision", title=f"Validation patients, {population}")
        right.set(xlabel="Predicted probability", ylabel="Share of cycles with the label", title="Calibration")
        if left.lines:
            left.legend(fontsize="small", loc="lower left")
    return figure
