"""Slow swings of drive, measured in the gas that the lung moves."""

import numpy as np

from rulebased.intervals import runs
from training.simulator import simulate


def variation(cohort):
    """The median breathing infant's standard deviation of minute volume, as a share of its mean."""
    flows = (simulate(seed, 1200, cohort, effort=0.8, artefacts_per_hour=0).physics.lung_flow for seed in range(21))
    minutes = np.array([np.abs(flow).reshape(-1, 6000).sum(axis=1) for flow in flows])
    return np.median(minutes.std(axis=1) / minutes.mean(axis=1))


def test_minute_volume_wanders_only_in_the_cohort_that_asks_for_it():
    assert variation("neonatal") < 0.12
    assert 0.15 < variation("wandering") < 0.35


def test_periodic_breathing_pauses_for_less_than_an_apnoea():
    infant = simulate(0, 900, periodic_per_hour=60, effort=0.9, artefacts_per_hour=0, pause_share=0, entrainment=0)
    pauses_s = np.diff(runs(infant.physics.effort == 0)).ravel() / 100
    assert np.count_nonzero(pauses_s > 3) > 20
    assert pauses_s.max() < 15
    assert not infant.episodes
