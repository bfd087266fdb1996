"""Alarm settings."""

from pathlib import Path
from typing import Any


def load_alarm_settings(changes: Path | None) -> Any:
    """The bundled settings, with those of a user's YAML file on top."""
