"""Models kept in MLflow's registry."""

import os
from importlib.util import find_spec
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from pvinet.errors import PvinetError, require_extra

MODEL_FILE = "model.onnx"


def tracking_uri() -> str:
    """`MLFLOW_TRACKING_URI`, or else an SQLite file in the current folder, where `mlflow ui` looks too."""
    return os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{Path('mlflow.db').resolve().as_posix()}"


def mlflow_client() -> Any:
    """A client for the tracking store that fails within seconds if a server is down, and sends no telemetry."""
    if find_spec("mlflow") is None:
        require_extra("train", "MLflow's registry")
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "2")
    os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
    os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "WARNING")
    import mlflow

    mlflow.set_tracking_uri(tracking_uri())
    return mlflow.MlflowClient()


def download_model(uri: str) -> Path:
    """Fetch `models:/name@alias` or `models:/name/version`."""
    client = mlflow_client()
    from mlflow.exceptions import MlflowException

    reference = uri.removeprefix("models:/")
    try:
        if "@" in reference:
            version = client.get_model_version_by_alias(*reference.rsplit("@", 1))
        else:
            version = client.get_model_version(*reference.rpartition("/")[::2])
        return Path(client.download_artifacts(version.run_id, f"model/{MODEL_FILE}", mkdtemp(prefix="pvinet-")))
    except (MlflowException, OSError) as error:
        raise PvinetError(
            f"Cannot fetch {uri}: {error}. Write models:/name@alias or models:/name/version, and run this in the "
            "folder that holds mlflow.db or set MLFLOW_TRACKING_URI."
        ) from error
