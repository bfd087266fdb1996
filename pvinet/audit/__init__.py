"""How the ventilator performed: volume guarantee, its alarms, windows before blood gases, and transport.

The `audit_` functions give findings, tables and a plot. `docs/audit.md` defines every figure.

>>> from pvinet import audit
>>> audit.aggregate_before([0, 300, 590, 650], [10, 14, 18, 99], [720])["mean"].tolist()
[14.0]
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pvinet.audit.acceleration import split_acceleration
    from pvinet.audit.alarms import audit_alarms
    from pvinet.audit.gases import aggregate_before, audit_gases
    from pvinet.audit.options import GivenSettings
    from pvinet.audit.parts import audit_result
    from pvinet.audit.transport import audit_transport, loop_irregularity
    from pvinet.audit.ventilation import Ventilation
    from pvinet.audit.volume import audit_volume

__all__ = [
    "GivenSettings",
    "Ventilation",
    "aggregate_before",
    "audit_alarms",
    "audit_gases",
    "audit_result",
    "audit_transport",
    "audit_volume",
    "loop_irregularity",
    "split_acceleration",
]

# Imported on first use, so that `--help` does not wait for pandas.
_HOMES = {
    "GivenSettings": "options",
    "Ventilation": "ventilation",
    "aggregate_before": "gases",
    "audit_alarms": "alarms",
    "audit_gases": "gases",
    "audit_result": "parts",
    "audit_transport": "transport",
    "audit_volume": "volume",
    "loop_irregularity": "transport",
    "split_acceleration": "acceleration",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
