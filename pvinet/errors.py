"""The one exception that users see."""

import errno
from importlib.util import find_spec

_EXTRA_MODULES = {
    "train": ("torch", "lightning", "mlflow", "onnx", "sklearn", "pydantic", "psutil"),
    "serve": ("fastapi", "uvicorn", "prometheus_client", "websockets"),
    "cluster": ("distributed",),
}


class PvinetError(ValueError):
    """Input that pvinet cannot use. The message names the cause and the remedy."""


def explain_os_error(error: OSError, where: object = "") -> str:
    """The file, the cause and the remedy. `where` stands in if the error names no file."""
    if isinstance(error, PermissionError) or error.errno == errno.EBUSY:
        # Windows says no more than "Permission denied" of a file that another program has open.
        remedy = "If it is open in Excel or another program, close it. Otherwise check its permissions."
    elif error.errno in (errno.ENOSPC, errno.EDQUOT):
        remedy = "Free some space on that disk."
    else:
        remedy = "Check the path, its permissions and the free space."
    where = error.filename or where
    return f"{f'{where}: ' if where else ''}{str(error.strerror or error).rstrip('.')}. {remedy}"


def require_extra(extra: str, purpose: str) -> None:
    """Raise with the install command if the libraries of an optional extra are missing."""
    missing = [module for module in _EXTRA_MODULES[extra] if find_spec(module) is None]
    if missing:
        raise PvinetError(
            f"{purpose} needs {', '.join(missing)}, which the base install leaves out. "
            f'In pvinet\'s folder, run: pip install ".[{extra}]"'
        )
