"""How the ventilator performed: volume guarantee, its alarms, windows before blood gases, and transport.

The `audit_` functions give findings, tables and a plot. `docs/guide/audit.md` defines every figure.

>>> from pvinet import audit
>>> audit.aggregate_before([0, 300, 590, 650], [10, 14, 18, 99], [720])["mean"].tolist()
[14.0]
"""

import lazy_loader

# The names are listed in `__init__.pyi`, and imported on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
