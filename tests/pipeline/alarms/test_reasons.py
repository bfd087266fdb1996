"""A reason is read as a clinician would: each cause that it names is checked against the numbers that it prints."""

import re

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pvinet.pipeline.alarms import causes, machine, trends
from pvinet.pipeline.alarms import measures as q
from pvinet.pipeline.alarms.baseline import ROWS, STEP
from pvinet.pipeline.alarms.reasons import Moment, reason

# Words of a cause, the number that must bear it out, and which way that must differ from the usual.
CLAIMS = [
    ("below baseline", "s: ", -1),
    ("above baseline", "s: ", 1),
    ("stiffer lungs", "compliance is ", -1),
    ("softer lungs", "compliance is ", 1),
    ("pressure limit", "inflations of ", 1),
    ("more pressure", "inflations of ", 1),
    ("less pressure", "inflations of ", -1),
    ("narrowed", "resistance is ", 1),
    ("slower breathing", r"\) at ", -1),
    ("higher set rate", r"\) at ", 1),
    ("false triggers", "triggers, as ", 1),
    ("smaller breaths", "breaths, of ", -1),
    ("a leak", "leak of ", 1),
    ("fail to trigger", "trigger in ", 1),
    ("expiratory work", "work in ", 1),
    ("out of step", "(?:Trigger faults|with efforts) in ", 1),
]
TRENDS = {
    trends.LOW: machine.LOW_VENTILATION,
    trends.HIGH: machine.HIGH_VENTILATION,
    trends.SURGE: machine.ASYNCHRONY_SURGE,
}


def draw(rng, trend):
    """An infant's usual measures, and ones that have changed enough for an alarm. Others change or not by chance."""
    logs = np.log([rng.uniform(0.1, 1.5), rng.uniform(20, 80), rng.uniform(2, 20), *rng.uniform(0.3, 4, 2), 80])
    usual = np.concatenate([logs, rng.uniform(0, 40, 2), rng.uniform(0, 0.4, q.MEASURES - q.LEAK)])
    size = np.concatenate([np.full(len(logs), 0.6), [30, 30], np.full(q.MEASURES - q.LEAK, 0.3)])
    now = usual + size * rng.normal(size=q.MEASURES) * rng.choice([0, 0.1, 1], q.MEASURES)
    now[len(logs) :] = np.abs(now[len(logs) :])
    now[q.VOLUME] = usual[q.VOLUME] + np.log(rng.uniform(0.3, 0.7) if trend == trends.LOW else rng.uniform(1.3, 2.5))
    now[q.INTERACTING] = usual[q.INTERACTING] + rng.uniform(0.25, 0.6)
    now[q.RATE : q.RESISTANCE + 1][rng.random(q.RESISTANCE) < 0.1] = np.nan
    reading = np.zeros((len(TRENDS) + 1 + 2 * ROWS, q.MEASURES))
    reading[trend], known = now, trends.known_of(trend, reading)
    known[:STEP], known[STEP] = usual, size * rng.choice([0, 0.2])
    return reading


@given(seed=st.integers(0, 2**32), trend=st.sampled_from(list(TRENDS)))
def test_no_reason_names_a_cause_that_its_numbers_deny(seed, trend):
    rng = np.random.default_rng(seed)
    for _ in range(40):
        reading = draw(rng, trend)
        cause = causes.of_rise(reading[trend], trends.known_of(trend, reading))
        if trend == trends.HIGH and cause == causes.OWN_BREATHING:
            continue  # which raises no alarm
        text = reason(TRENDS[trend], Moment(60, 0, None, None, reading))
        assert "nan" not in text
        for words, before, direction in CLAIMS:
            if words in text:
                now, usual = map(float, re.search(before + r"([\d.]+)[^(]*\(usually ([\d.]+)", text).groups())
                assert np.sign(now - usual) == direction, text
