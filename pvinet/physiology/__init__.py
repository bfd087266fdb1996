"""Lung mechanics, high-frequency oscillation, forced oscillation, diaphragm EMG and variability.

>>> from pvinet import physiology
>>> physiology.measure_variability([1, 2, 4, 3, 5])["sd1"]
1.0
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pvinet.physiology.analysis import Analysis
    from pvinet.physiology.emg import emg_envelope, find_efforts
    from pvinet.physiology.emg_analysis import analyse_emg
    from pvinet.physiology.fot_analysis import analyse_fot
    from pvinet.physiology.hfov_analysis import analyse_hfov
    from pvinet.physiology.mechanics_published import compare_groups, published_mechanics
    from pvinet.physiology.variability import measure_variability

__all__ = [
    "Analysis",
    "analyse_emg",
    "analyse_fot",
    "analyse_hfov",
    "compare_groups",
    "emg_envelope",
    "find_efforts",
    "measure_variability",
    "published_mechanics",
]

# Imported on first use: scoring needs this package's lung mechanics, and should not wait for SciPy or matplotlib.
_HOMES = {
    "Analysis": "analysis",
    "analyse_emg": "emg_analysis",
    "analyse_fot": "fot_analysis",
    "analyse_hfov": "hfov_analysis",
    "compare_groups": "mechanics_published",
    "emg_envelope": "emg",
    "find_efforts": "emg",
    "measure_variability": "variability",
    "published_mechanics": "mechanics_published",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
