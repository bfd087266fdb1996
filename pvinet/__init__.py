"""Breath phases, patient-ventilator interactions and smart alarms from ventilator waveforms.

Research software, not a medical device.

>>> import pvinet
>>> result = pvinet.score(pvinet.example_path())
>>> result.summary["population"]
'neonatal'
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pvinet.errors import PvinetError
    from pvinet.io import read
    from pvinet.recording import Recording
    from pvinet.resources import example_path
    from pvinet.result import Result, load
    from pvinet.scoring import score
    from pvinet.stream import Stream, Update

__version__ = "0.1.0"
__all__ = ["PvinetError", "Recording", "Result", "Stream", "Update", "example_path", "load", "read", "score"]

# Names are imported on first use, so that `pvinet --help` loads no numerical library.
_HOMES = {
    "PvinetError": "errors",
    "Recording": "recording",
    "Result": "result",
    "Stream": "stream",
    "Update": "stream",
    "example_path": "resources",
    "load": "result",
    "read": "io",
    "score": "scoring",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pvinet' has no attribute {name!r}")
    return getattr(import_module(f"pvinet.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
