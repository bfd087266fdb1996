"""From marks to cycles, on marks written out by hand, and intervals against plain definitions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvinet.io.writing.files import as_cell, from_cell
from rulebased.cycles import DECIDED, INFLATION, INWARD, MARK_TYPE, UNASSISTED, CycleFinder
from rulebased.intervals import RunFinder, paint, runs

LETTERS = {".": 0, "f": INWARD, "I": INFLATION | INWARD, "H": INFLATION, "U": UNASSISTED | INWARD}


def spans_of(text):
    """Each letter is 100 ms. Rows are (start, end, rise, drop, end of inspiration)."""
    finder = CycleFinder("neonatal")
    marks = np.repeat([LETTERS[letter] for letter in text], 10).astype(MARK_TYPE)
    return np.concatenate([finder.push(marks), finder.finish()])[:, :DECIDED].tolist()


def test_a_cycle_starts_with_the_flow_that_triggers_it():
    assert spans_of("..fIH...II..") == [[0, 20, -1, -1, -1], [20, 80, 30, 50, 50], [80, 120, 80, 100, 100]]


def test_an_inflation_that_lands_in_a_breath_is_the_same_cycle():
    assert spans_of("UUII..UU.") == [[0, 60, 20, 40, 40], [60, 90, -1, -1, 80]]


def test_stacked_inflations_are_two_cycles_though_flow_never_stops():
    assert spans_of("IIfII.") == [[0, 30, 0, 20, 20], [30, 60, 30, 50, 50]]


@pytest.mark.parametrize(
    ("lengths", "inflations"),
    [
        ((30, 1, 30), [[0, 30], [31, 61]]),
        ((30, 2, 12, 1, 20), [[0, 30], [32, 44], [45, 65]]),
        ((30, 1, 5), [[0, 36]]),
        ((5, 1, 30), [[0, 36]]),
    ],
)
def test_a_short_break_parts_only_whole_inflations(lengths, inflations):
    marks = np.repeat([*np.resize([INFLATION | INWARD, INWARD], len(lengths)), 0], [*lengths, 20]).astype(MARK_TYPE)
    finder = CycleFinder("neonatal")
    assert np.concatenate([finder.push(marks), finder.finish()])[:, 2:4].tolist() == inflations


def test_a_cycle_is_cut_after_eight_seconds():
    assert spans_of("II" + "." * 98) == [[0, 800, 0, 20, 20], [800, 1000, -1, -1, -1]]


@given(st.lists(st.tuples(st.sampled_from(list(LETTERS.values())), st.integers(1, 400)), min_size=1, max_size=30))
def test_spans_tile_time_and_hold_their_inflations(pieces):
    marks = np.repeat(*zip(*pieces, strict=True)).astype(MARK_TYPE)
    finder = CycleFinder("neonatal")
    start, end, rise, drop, *_ = np.concatenate([finder.push(marks), finder.finish()]).T
    assert [0, *end] == [*start, len(marks)]
    assert ((rise < 0) | ((start <= rise) & (rise < drop) & (drop <= end))).all()


@given(st.lists(st.booleans(), max_size=60))
def test_runs_paint_and_the_run_finder_agree(bits):
    mask = np.array(bits, bool)
    np.testing.assert_array_equal(paint(runs(mask), len(mask)), mask)
    found = RunFinder(shortest=1, longest_break=0).push(np.append(mask, False).astype(float))
    np.testing.assert_array_equal(found[:, :2], runs(mask))


@given(st.text("=+-@'a \t", max_size=5))
def test_guarded_cells_are_no_formulas_and_read_back(text):
    assert not as_cell(text).startswith(("=", "+", "-", "@", "\t"))
    assert from_cell(as_cell(text)) == text
