from datetime import datetime

import numpy as np
import pytest

import pvinet

CLOCK = datetime(2024, 1, 31, 23, 59)


@pytest.fixture(scope="session")
def night():
    """90 s of the example from a minute before midnight, with a gap at 40-48 s and a disconnection at 65-75 s."""
    example = pvinet.read(pvinet.example_path())
    pressure, flow = example.pressure[:9000].copy(), example.flow[:9000].copy()
    pressure[4000:4800] = np.nan
    pressure[6500:7500], flow[6500:7500] = 0.1, 20 + np.sin(np.arange(1000))
    return pvinet.Recording.from_arrays(pressure, flow, start_time=CLOCK)


@pytest.fixture(scope="session")
def whole(night):
    return pvinet.score(night)
