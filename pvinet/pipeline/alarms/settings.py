"""Alarm settings: `configs/alarms/default.yaml`, which explains each, with a user's changes on top."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pvinet.errors import PvinetError
from pvinet.options import check_choice
from pvinet.resources import read_config
from rulebased.labels import POPULATIONS

PRIORITIES = ("high", "medium", "low")

# One population's settings, by section (an alarm, or `baseline`) and name.
Sections = Mapping[str, Mapping[str, Any]]
AlarmSettings = Mapping[str, Sections]

# What a number may be, by the end of its name.
_RANGES = {"_s": (0.5, 7200), "_share": (0.01, 1), "_percent": (1, 99), "": (0.01, 100)}
# Hysteresis needs an alarm to clear at a milder level than the one that raises it.
_RAISING_LEVELS = ("leak_percent", "change_percent", "rise_percent")


def load_alarm_settings(changes: Path | None = None) -> AlarmSettings:
    """The settings of each population: the bundled ones, with those of a user's YAML file on top.

    The file's sections apply to all patients, and those under `neonatal:` or `adult:` to that population alone.

    >>> load_alarm_settings()["neonatal"]["apnoea"]["wait_s"]
    20.0
    """
    if changes is not None and not Path(changes).is_file():
        raise PvinetError(f"There is no file {changes}. Give --alarms a YAML file, such as: apnoea: {{wait_s: 15}}")
    own = {} if changes is None else read_config("alarms", changes)
    try:
        return {population: _merge(population, own) for population in POPULATIONS}
    except PvinetError as error:
        raise PvinetError(f"In {changes}: {error}") from None


@functools.cache
def _bundled() -> dict[str, Any]:
    return read_config("alarms", "default")


def _merge(population: str, own: dict[str, Any]) -> Sections:
    merged = {section: dict(values) for section, values in _bundled().items() if section not in POPULATIONS}
    for config in (_bundled(), own):
        shared = {section: values for section, values in config.items() if section not in POPULATIONS}
        for layer in (shared, _mapping(population, config.get(population))):
            for section, values in layer.items():
                check_choice("section", section, tuple(merged))
                for name, value in _mapping(section, values).items():
                    check_choice(f"setting of {section}", name, tuple(merged[section]))
                    merged[section][name] = _checked(section, name, value)
    for section, values in merged.items():
        for name in _RAISING_LEVELS:
            if name in values and values["clear_percent"] >= values[name]:
                raise PvinetError(
                    f"{section} would clear at {values['clear_percent']:g}% but be raised at {values[name]:g}% "
                    f"({population}). Set its clear_percent below its {name}."
                )
    return merged


def _mapping(name: str, values: Any) -> dict[str, Any]:
    if not isinstance(values, dict | None):
        raise PvinetError(f"'{name}' must hold indented `name: value` lines, not {values!r}.")
    return values or {}


def _checked(section: str, name: str, value: Any) -> Any:
    if name == "priority":
        check_choice(f"priority of {section}", value, PRIORITIES)
        return value
    if name == "enabled":
        if not isinstance(value, bool):
            raise PvinetError(f"'enabled' of {section} is {value!r}. Write true or false.")
        return value
    low, high = next(bounds for ending, bounds in _RANGES.items() if name.endswith(ending))
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
        raise PvinetError(f"'{name}' of {section} is {value!r}. Give a number from {low:g} to {high:g}.")
    return float(value)
