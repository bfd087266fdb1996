"""Lung mechanics, high-frequency oscillation, forced oscillation, diaphragm EMG and variability.

>>> from pvinet import physiology
>>> physiology.measure_variability([1, 2, 4, 3, 5])["sd1"]
1.0
"""

import lazy_loader

# The names are listed in `__init__.pyi`, and imported on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
