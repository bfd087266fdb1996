"""Pairing and interval arithmetic against brute force, on a grid of 10 ms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvinet.evaluation.matching import covered_s, intersect, match_onsets, merge, owning_cycles

moments = st.lists(st.integers(0, 90), max_size=5).map(sorted)
spans = st.lists(st.tuples(st.integers(0, 60), st.integers(1, 20)).map(lambda s: (s[0], s[0] + s[1])), max_size=6)


def seconds(intervals):
    return np.reshape(intervals, (-1, 2)) / 100


def samples(intervals):
    return {sample for start, end in intervals for sample in range(round(start), round(end))}


def best_pairing(true, found):
    """Minus the most pairs, and their least total error."""
    if not true:
        return 0, 0
    options = [best_pairing(true[1:], found)]
    for place, moment in enumerate(found):
        if abs(moment - true[0]) <= 15:
            pairs, error = best_pairing(true[1:], found[:place] + found[place + 1 :])
            options.append((pairs - 1, error + abs(moment - true[0])))
    return min(options)


@settings(max_examples=200)
@given(moments, moments)
def test_matching_makes_the_most_pairs_with_the_least_error(true, found):
    partner = match_onsets(np.array(true) / 100, np.array(found) / 100, 0.15)
    errors = [abs(moment - found[place]) for moment, place in zip(true, partner, strict=True) if place >= 0]
    assert len(set(partner[partner >= 0])) == len(errors)
    assert (-len(errors), sum(errors)) == best_pairing(true, found)


def test_the_nearest_partner_is_given_up_for_a_second_pair():
    assert match_onsets(np.array([1.0, 1.2]), np.array([0.86, 1.06]), 0.15).tolist() == [0, 1]


def test_the_tolerance_is_inclusive_even_days_into_a_recording():
    true = np.array([864_000.01, 864_010.01])
    assert match_onsets(true, np.array([864_000.16, 864_010.17]), 0.15).tolist() == [0, -1]


@given(spans, spans)
def test_intervals_behave_as_sets_of_samples(one, other):
    merged, merged_other = merge(seconds(one)), merge(seconds(other))
    assert samples(100 * merged) == samples(one)
    assert (merged[1:, 0] > merged[:-1, 1]).all()
    assert samples(100 * intersect(merged, merged_other)) == samples(one) & samples(other)
    inside = [len(samples([span]) & samples(other)) / 100 for span in one]
    assert covered_s(seconds(one), merged_other) == pytest.approx(inside, abs=1e-9)


@given(spans, st.sets(st.integers(0, 60), min_size=2, max_size=8).map(sorted))
def test_an_interval_belongs_to_the_cycle_that_holds_most_of_it(intervals, edges):
    cycles = np.column_stack([edges[:-1], edges[1:]])
    held = [[len(samples([span]) & samples([cycle])) for cycle in cycles] for span in intervals]
    expected = [np.argmax(row) if max(row) else -1 for row in held]
    assert owning_cycles(seconds(intervals), cycles / 100).tolist() == expected
