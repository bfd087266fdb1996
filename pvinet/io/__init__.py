"""Reading recordings, ventilator logs and side tables. The format is recognised from the content."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pvinet.io.finding import find_recordings
    from pvinet.io.formats import open_recording, read, read_channels, read_log
    from pvinet.io.tables import parse_datetimes, parse_numbers, read_table

__all__ = [
    "find_recordings",
    "open_recording",
    "parse_datetimes",
    "parse_numbers",
    "read",
    "read_channels",
    "read_log",
    "read_table",
]
_HOMES = {"find_recordings": "finding", "parse_datetimes": "tables", "parse_numbers": "tables", "read_table": "tables"}


def __getattr__(name: str) -> Any:
    """Import on first use, so that commands which only mention this package start fast."""
    if name not in __all__:
        raise AttributeError(f"module 'pvinet.io' has no attribute {name!r}")
    return getattr(import_module(f"pvinet.io.{_HOMES.get(name, 'formats')}"), name)
