"""The columns that say how hard the patient works."""

import numpy as np
import pytest

from pvinet.pipeline.strength import Strength
from tests.pipeline.lungs import NEWBORN, efforts, flow_of, pulses, score

# An idle span, then three cycles whose inflations last 30 samples.
SPANS = np.array([[0, 50, -1, -1, -1], *([at, at + 100, at, at + 30, at + 30] for at in (50, 150, 250))])


def measure(runs, flagged=(0, 0, 0), vte_ml=(5.0, 5.0, 5.0), at_once=True, left_mbar=0.0):
    """`runs` are (start, end, mbar) of efforts. Between them the muscles hold `left_mbar`."""
    muscle = np.full(350, left_mbar)
    for start, end, mbar in runs:
        muscle[start:end] = mbar
    breaths = {"start_s": np.zeros(3), "multiple_trigger": np.array(flagged), "vti_ml": np.full(3, 5.0)}
    breaths["vte_ml"] = np.array(vte_ml)
    strength, found = Strength("neonatal"), []
    for first, last in [(0, 4)] if at_once else [(k, k + 1) for k in range(4)]:
        samples = muscle[SPANS[first, 0] : SPANS[last - 1, 1]]
        rows = {name: column[max(first - 1, 0) : last - 1] for name, column in breaths.items()}
        found.append(strength.measure(samples - left_mbar - 0.1, samples, SPANS[first:last], rows))
    return [np.concatenate([part[name] for part in found]).tolist() for name in found[0]]


@pytest.mark.parametrize("at_once", [True, False])
@pytest.mark.parametrize(
    ("runs", "peaks", "products"),
    [
        ([(40, 70, 4), (140, 160, 2)], [4, 2, 0], [1.2, 0.4, 0]),  # each goes to the cycle that it opens
        ([(50, 70, 4), (100, 120, 6)], [6, 0, 0], [2, 0, 0]),  # a failed effort counts too
        ([(50, 170, 4)], [4, 4, 0], [4, 0.8, 0]),  # two inflations share one
        ([(10, 30, 4), (60, 64, 9)], [0, 0, 0], [0, 0, 0]),  # outside any cycle; too short for an effort
    ],
)
def test_efforts_go_to_their_cycles(runs, peaks, products, at_once):
    assert measure(runs, at_once=at_once)[:2] == [peaks, products]


@pytest.mark.parametrize("at_once", [True, False])
@pytest.mark.parametrize(("end", "second_mbar"), [(150, 3), (146, 3), (130, 0)])
def test_a_cycle_that_a_relaxing_muscle_opens_has_what_is_left(end, second_mbar, at_once):
    assert measure([(50, end, 4)], at_once=at_once, left_mbar=3.0)[0] == [4, second_mbar, 0]


@pytest.mark.parametrize("at_once", [True, False])
def test_volume_adds_up_while_inflations_stack(at_once):
    assert measure([], (1, 1, 1), (1.0, 0.5, 13.0), at_once)[2] == [0, 9, 13.5]
    assert measure([], (1, 1, 1), (1.0, 9.0, 0.0), at_once)[2] == [0, 9, 0]
    assert measure([], (0, 0, 0), (0.0, 0.0, 0.0), at_once)[2] == [0, 0, 0]


@pytest.mark.parametrize("detector", ["rules", "cnn"])
def test_the_peak_follows_a_known_muscle_pressure(detector):
    starts, mbar = np.cumsum(np.resize([110, 125, 118, 132], 24)), np.resize([0, 4, 8, 0, 12, 6], 24)
    lift = 10 * pulses(3000, starts, 35, 7)
    muscle = sum(efforts(3000, [start - 6], 26, own) for start, own in zip(starts, mbar, strict=True))
    breaths = score(5 + lift, flow_of(lift + muscle, NEWBORN), "neonatal", detector).breaths.iloc[6:]
    assert (breaths.effort_peak_mbar > 0).tolist() == (mbar[6:] > 0).tolist()
    assert np.corrcoef(breaths.effort_peak_mbar, mbar[6:])[0, 1] > 0.9
    assert breaths.effort_peak_mbar.sum() == pytest.approx(mbar[6:].sum(), rel=0.4)
    # A quarter of a sine has 2/pi of its box.
    assert breaths.effort_ptp_mbar_s.sum() == pytest.approx(2 / np.pi * 0.26 * mbar[6:].sum(), rel=0.4)
