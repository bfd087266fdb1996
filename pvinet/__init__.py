"""Breath phases, patient-ventilator interactions and smart alarms from ventilator waveforms.

Research software, not a medical device.

>>> import pvinet
>>> result = pvinet.score(pvinet.example_path())
>>> result.summary["population"]
'neonatal'
"""

import lazy_loader

from pvinet.resources import VERSION

__version__ = VERSION
# The names are listed in `__init__.pyi`, and imported on first use.
__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)
# Without the modules: a star import must not hide the standard `io`.
__all__ = ["PvinetError", "Recording", "Result", "Stream", "Update", "example_path", "load", "read", "score"]
