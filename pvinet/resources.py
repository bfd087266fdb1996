"""This release: its version, and where the files that ship with it live, in a checkout and in an installed wheel."""

from pathlib import Path
from typing import Any

from pvinet.errors import PvinetError

VERSION = "0.1.0"

_PACKAGE = Path(__file__).parent
_CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"

BUNDLED_MODEL = _PACKAGE / "models" / "pvinet.onnx"
EXAMPLE_WEIGHT_KG = 1.8


def example_path() -> Path:
    """The bundled example: a few minutes of a simulated infant, as CSV."""
    return _PACKAGE / "examples" / "simulated_infant.csv"


def read_config(kind: str, name_or_path: str | Path) -> dict[str, Any]:
    """Read a YAML file, or the bundled config of that name in `configs/<kind>/`."""
    import yaml

    bundled = {path.stem: path for path in sorted((_CONFIGS / kind).glob("*.yaml"))}
    path = Path(name_or_path)
    if not path.is_file():
        if str(name_or_path) not in bundled:
            raise PvinetError(f"There is no config '{name_or_path}'. Give a YAML file or one of: {', '.join(bundled)}.")
        path = bundled[str(name_or_path)]
    # The loader in C is ten times as quick, but its errors do not show the line, which a user's own file deserves.
    is_ours = path in bundled.values() and yaml.__with_libyaml__
    try:
        config = yaml.load(path.read_bytes(), yaml.CSafeLoader if is_ours else yaml.SafeLoader)
    except yaml.YAMLError as error:
        raise PvinetError(f"{path} is not valid YAML: {error}") from error
    if not isinstance(config, dict | None):
        raise PvinetError(f"{path} must hold `name: value` lines at its top level.")
    return config or {}
