"""Models kept in MLflow's registry."""

import functools
import os
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pvinet.errors import PvinetError, require_extra

MODEL_FILE = "model.onnx"
_LOCAL_STORE = Path("mlflow.db")
_REMEDY = (
    "Write models:/name@alias or models:/name/version, and run this in the folder that holds mlflow.db or set "
    "MLFLOW_TRACKING_URI."
)


def tracking_uri() -> str:
    """`MLFLOW_TRACKING_URI`, or else an SQLite file in the current folder, where `mlflow ui` looks too."""
    return os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{_LOCAL_STORE.resolve().as_posix()}"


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
    """Fetch `models:/name@alias` or `models:/name/version` into a file that lasts as long as this process."""
    if not (os.environ.get("MLFLOW_TRACKING_URI") or _LOCAL_STORE.is_file()):
        raise PvinetError(f"Cannot fetch {uri}: there is no registry here. {_REMEDY}")
    reference = uri.removeprefix("models:/")
    try:
        client = mlflow_client()
        if "@" in reference:
            version = client.get_model_version_by_alias(*reference.rsplit("@", 1))
        else:
            version = client.get_model_version(*reference.rpartition("/")[::2])
        location = client.get_model_version_download_uri(version.name, version.version)
        return _model_in(Path(_downloaded(location, version.creation_timestamp).name), uri, location)
    except Exception as error:
        if not (is_mlflow_failure(error) or isinstance(error, OSError)):
            raise
        raise PvinetError(f"Cannot fetch {uri}: {str(error).rstrip('.')}. {_REMEDY}") from error


def is_mlflow_failure(error: Exception) -> bool:
    """Whether MLflow or its database raised this. Their errors share no base class."""
    return type(error).__module__.startswith(("mlflow", "sqlalchemy", "alembic"))


@functools.cache
def _downloaded(location: str, _registered_at: int) -> TemporaryDirectory[str]:
    """What a version's source names. Its run may hold other models, or there may be no run."""
    from mlflow.artifacts import download_artifacts

    folder = TemporaryDirectory(prefix="pvinet-")
    download_artifacts(artifact_uri=location, dst_path=folder.name)
    return folder


def _model_in(folder: Path, uri: str, location: str) -> Path:
    found = sorted(path for path in folder.rglob("*.onnx") if path.is_file())
    if len(found) != 1:
        held = ", ".join(path.relative_to(folder).as_posix() for path in found) or "no ONNX file"
        raise PvinetError(f"The source of {uri}, {location}, holds {held}. Register one ONNX file as a new version.")
    return found[0]
