"""Fills Numba's cache, so that the test processes do not each compile the same kernels."""

import pvinet
from rulebased.kernels import use_compiled
from training.simulator import simulate

if __name__ == "__main__":
    use_compiled()
    assert len(simulate(0, 10).breaths)
    for detector in ("cnn", "rules"):
        pvinet.score(pvinet.example_path(), detector=detector)
