"""The rules of scoring, each on a case worked by hand. Counts are hits, misses and false findings."""

import numpy as np
import pytest

from pvinet.evaluation import Evaluation, compare
from tests.evaluation.by_hand import cycles, result, rows


def scores(comparison, label):
    return Evaluation([("infant", comparison)]).scores.loc[label]


def test_onsets_give_counts_and_timing():
    truth = rows(effort=[(1, 1.3), (2, 2.3), (3, 3.3), (4, 4.3)])
    found = result(events={"effort": [(1.04, 1.3), (1.1, 1.4), (1.98, 2.3), (3.2, 3.3), (4.1, 4.9)]})
    row = scores(compare(truth, found, ["effort"]), "effort")
    assert (row["hits"], row["missed"], row["false"]) == (3, 1, 2)
    assert (row.precision, row.recall, row.f1) == pytest.approx((3 / 5, 3 / 4, 2 / 3))
    assert (row.error_ms, row.bias_ms) == pytest.approx((160 / 3, 120 / 3))


@pytest.mark.parametrize(("population", "counts"), [("neonatal", (0, 1, 1)), ("adult", (1, 0, 0))])
def test_adults_have_a_wider_tolerance(population, counts):
    found = result(population=population, events={"inflation": [(5.2, 6)]})
    assert compare(rows(inflation=[(5, 6)]), found, ["inflation"]).counts("inflation") == counts


def test_a_cycle_that_the_detector_missed_counts_against_its_interaction():
    truth = rows(breath=cycles(0, 1, 2, 3), late_cycling=[(0.2, 0.4), (1.2, 1.4)])
    comparison = compare(truth, result((0, 2, 3), p_late_cycling=[0.9, 0.1]), ["breath", "late_cycling"])
    assert comparison.counts("late_cycling") == (1, 1, 0)


def test_a_flag_on_an_invented_cycle_is_false():
    found = result((0, 0.5, 1, 2), p_late_cycling=[0, 1, 0])
    assert compare(rows(breath=cycles(0, 1, 2)), found, ["breath", "late_cycling"]).counts("late_cycling") == (0, 0, 1)


def test_without_true_cycles_a_row_goes_to_the_detectors_cycle_that_holds_most_of_it():
    truth, found = rows(late_trigger=[(0.9, 1.3), (7, 8)]), result((0, 1, 2), p_late_trigger=[0, 1])
    assert compare(truth, found, ["late_trigger"]).counts("late_trigger") == (1, 1, 0)


def test_calling_a_cycle_artefact_does_not_excuse_a_miss():
    truth = rows(breath=cycles(0, 1, 2), late_cycling=[(0.2, 0.4)])
    comparison = compare(truth, result((0, 1, 2), p_late_cycling=[1, 0], artefact=[1, 0]), ["breath", "late_cycling"])
    assert comparison.counts("late_cycling") == (0, 1, 0)
    assert (comparison.cycles, comparison.excluded_cycles) == (2, 1)


def test_a_class_that_is_not_exhaustive_gives_recall_alone():
    truth = rows(late_cycling=[(0.2, 0.4), (1.2, 1.4)])
    row = scores(compare(truth, result((0, 1, 2, 3), p_late_cycling=[1, 0, 1]), []), "late_cycling")
    assert row.recall == 0.5
    assert row[["false", "precision", "f1"]].isna().all()


def test_only_reviewed_time_is_scored():
    truth = rows(reviewed=[(10, 20)], effort=[(12, 13), (50, 51)])
    found = result(events={"effort": [(5, 6), (10.05, 11), (12, 13), (15, 16), (25, 26)]})
    comparison = compare(truth, found, ["effort"])
    assert comparison.counts("effort") == (1, 0, 1)
    assert comparison.scored_s == 10


def test_true_artefact_is_left_out_and_is_itself_scored():
    truth = rows(breath=cycles(0, 1, 2, 3), artefact=[(1.5, 1.7)], effort=[(1.6, 1.9)])
    found = result((0, 1, 2, 3), p_late_cycling=[0, 1, 1], events={"artefact": [(1.6, 1.8), (2.5, 2.6)]})
    comparison = compare(truth, found, ["breath", "effort", "late_cycling", "artefact"])
    assert comparison.counts("effort") == (0, 0, 0)
    assert comparison.counts("late_cycling") == (0, 0, 1)
    assert comparison.counts("artefact") == (1, 0, 1)
    assert comparison.scored_s == pytest.approx(2.8)


def test_kinds_and_key_points():
    truth = rows(breath=cycles(0, 1, 2, 3), unassisted_breath=[(1, 2)], pip_start=[(0.1, 0.1), (2.1, 2.1)])
    found = result((0, 1, 2, 3), kind=["backup", "unassisted", "unassisted"], pip_start_s=[0.13, np.nan, np.nan])
    evaluation = Evaluation([("infant", compare(truth, found, ["breath", "unassisted_breath", "pip_start"]))])
    assert evaluation.comparisons[0].counts("unassisted_breath") == (1, 0, 1)
    assert evaluation.key_point_totals() == pytest.approx((0.5, 30))


def test_alarms_are_scored_per_episode():
    truth = rows(disconnection=[(100, 130), (500, 520), (900, 910)])
    alarms = [(101, 104, 131, "disconnection"), (502, 507, 520, "obstruction"), (700, 703, 710, "disconnection")]
    row = scores(compare(truth, result((0, 1800), alarms=alarms), ["disconnection"]), "disconnection")
    assert (row["hits"], row["missed"], row.wrong_cause, row.false_per_hour) == (1, 2, 1, 2)
    assert row.bias_ms == pytest.approx(4000)


def test_a_class_that_the_detector_lacks_is_named_and_not_scored():
    comparison = compare(rows(hiccup=[(1, 2)]), result(), ["hiccup"])
    assert (comparison.unknown, comparison.outcomes) == (("hiccup",), {})


def test_a_detector_that_finds_nothing_misses_everything():
    truth = rows(breath=cycles(0, 1, 2), late_cycling=[(0.2, 0.4)])
    comparison = compare(truth, result((2,), p_late_cycling=[]), ["breath", "late_cycling"])
    assert (comparison.counts("breath"), comparison.counts("late_cycling")) == ((0, 2, 0), (0, 1, 0))
