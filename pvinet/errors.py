"""The one exception that users see."""

from importlib.util import find_spec

_EXTRA_MODULES = {
    "train": ("torch", "lightning", "mlflow", "onnx", "sklearn", "pydantic", "psutil"),
    "serve": ("fastapi", "uvicorn", "prometheus_client", "websockets"),
    "cluster": ("distributed",),
}


class PvinetError(ValueError):
    """Input that pvinet cannot use. The message names the cause and the remedy."""


def require_extra(extra: str, purpose: str) -> None:
    """Raise with the install command if the libraries of an optional extra are missing."""
    missing = [module for module in _EXTRA_MODULES[extra] if find_spec(module) is None]
    if missing:
        raise PvinetError(
            f"{purpose} needs {', '.join(missing)}, which the base install leaves out. "
            f'In pvinet\'s folder, run: pip install ".[{extra}]"'
        )
