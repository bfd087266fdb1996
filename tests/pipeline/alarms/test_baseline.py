"""A baseline keeps its spells in order as they come and go. NumPy's sort says what that must give."""

import numpy as np
import pytest

from pvinet.pipeline.alarms import baseline as b
from pvinet.pipeline.alarms import measures as q


@pytest.mark.parametrize("kept", [2, 3, 20])
def test_what_is_known_is_that_of_the_latest_spells(kept):
    random, known = np.random.default_rng(kept), np.full((b.ROWS, q.MEASURES), np.nan)
    baseline, leaks = b.new_baseline(b.SPELL_S, kept * b.SPELL_S, known), []
    for spell in range(100):
        if spell == 60:
            b.forget(baseline)
            leaks = []
        block = np.zeros(q.COLUMNS)
        # Few levels, so that there are ties.
        block[[q.TICKS, q.INFLOW, q.OUTFLOW]] = 60, 8, random.integers(0, 9)
        b.learn(block, baseline)
        leaks = [*leaks, 1 - block[q.OUTFLOW] / 8][-kept:]
        ranked, steps, n = np.sort(leaks), np.sort(np.abs(np.subtract(leaks[2:], leaks[:-2]))), len(leaks)
        step = (1 + 12 / n) * steps[3 * (n - 3) // 4] if n > 2 else 0
        expected = ranked[n // 3 : n - n // 3].mean(), ranked[n // 10], ranked[-1 - n // 10], step
        assert known[:, q.LEAK] == pytest.approx(expected)
        assert np.isnan(known[:, q.ELASTANCE]).all()
