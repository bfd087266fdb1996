"""Fills Numba's cache, so that the test processes do not each compile the same kernels."""

from pvinet.pipeline.precompile import fill_cache
from training.simulator import simulate

if __name__ == "__main__":
    assert len(simulate(0, 10).breaths)
    fill_cache()
