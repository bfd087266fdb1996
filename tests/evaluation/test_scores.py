"""Pooled scores against scikit-learn and SciPy."""

import numpy as np
import pytest
from scipy import stats
from sklearn.calibration import calibration_curve
from sklearn.metrics import cohen_kappa_score, f1_score, precision_recall_fscore_support

from pvinet.evaluation import Evaluation, compare
from pvinet.evaluation.agreement import kappa
from tests.evaluation.by_hand import cycles, result, rows

PATIENTS, CYCLES, LABELS = 25, 40, ("late_trigger", "late_cycling")


@pytest.fixture(scope="module")
def drawn():
    """Truth and probability per label, patient and cycle. Patients differ, as they do."""
    random = np.random.default_rng(1)
    probability = random.random((len(LABELS), PATIENTS, CYCLES)) ** random.uniform(0.3, 6, (PATIENTS, 1))
    return random.random(probability.shape) < probability, probability


@pytest.fixture(scope="module")
def evaluation(drawn):
    edges, pairs = range(CYCLES + 1), []
    for patient in range(PATIENTS):
        true, probability = (dict(zip(LABELS, values[:, patient], strict=True)) for values in drawn)
        truth = rows(breath=cycles(*edges), **{x: [(i, i + 1) for i in np.flatnonzero(true[x])] for x in LABELS})
        found = result(edges, p_early_cycling=np.zeros(CYCLES), **{f"p_{x}": probability[x] for x in LABELS})
        pairs.append((f"infant {patient}", compare(truth, found, ["breath", "early_cycling", *LABELS])))
    return Evaluation(pairs)


def test_scores_equal_scikit_learns(drawn, evaluation):
    f1 = []
    for label, true, probability in zip(LABELS, *drawn, strict=True):
        expected = precision_recall_fscore_support(true.ravel(), probability.ravel() > 0.5, average="binary")[:3]
        assert evaluation.scores.loc[label, ["precision", "recall", "f1"]].tolist() == pytest.approx(expected)
        own = evaluation.patients.set_index(["patient", "label"]).loc["infant 3", label]
        assert own["f1"] == pytest.approx(f1_score(true[3], probability[3] > 0.5))
        f1.append(expected[2])
    assert evaluation.mean_f1()[0] == pytest.approx(np.mean(f1))  # without the class that never occurs


def test_intervals_equal_scipys_bootstrap_over_patients(drawn, evaluation):
    true, found = drawn[0][0], drawn[1][0] > 0.5
    counts = (true & found).sum(axis=1), true.sum(axis=1) + found.sum(axis=1)
    expected = stats.bootstrap(
        counts, lambda hits, total, axis: 2 * hits.sum(axis) / total.sum(axis), paired=True, method="percentile", rng=0
    )
    bounds = evaluation.scores.loc[LABELS[0], ["f1_low", "f1_high"]].tolist()
    assert bounds == pytest.approx(expected.confidence_interval, abs=0.006)


def test_many_recordings_of_one_patient_give_no_interval(evaluation):
    pooled = Evaluation(("same", comparison) for comparison in evaluation.comparisons).scores
    assert pooled["f1"].equals(evaluation.scores["f1"])
    assert pooled["f1_low"].isna().all()


def test_a_class_that_one_patient_has_gets_no_interval():
    found = result((0, 1, 2), p_late_cycling=[1, 0])
    truths = {"a": rows(late_cycling=[(0, 1), (1, 2)]), "b": rows(), "c": rows()}
    scores = Evaluation((name, compare(truth, found, ["late_cycling"])) for name, truth in truths.items()).scores
    assert scores.loc["late_cycling", "f1"] == 0.4
    assert scores["f1_low"].isna().all()


def test_calibration_equals_scikit_learns(drawn, evaluation):
    share, probability = calibration_curve(drawn[0][0].ravel(), drawn[1][0].ravel(), n_bins=10)
    bins = evaluation.calibration[evaluation.calibration["label"] == LABELS[0]]
    assert bins["share"].tolist() == pytest.approx(share)
    assert bins["probability"].tolist() == pytest.approx(probability)


def test_positives_of_one_set_do_not_raise_the_precision_of_another():
    truth, found = rows(late_cycling=[(0, 1)]), result((0, 1, 2), p_late_cycling=[1, 1])
    mixed = Evaluation([("a", compare(truth, found, ["late_cycling"])), ("b", compare(truth, found, []))])
    assert mixed.scores.loc["late_cycling", ["true", "precision"]].tolist() == [2, 0.5]


def test_kappa_equals_scikit_learns(drawn):
    one, other = drawn[0][0].ravel(), drawn[1][0].ravel() > 0.3
    cells = np.array([chosen.sum() for chosen in (one & other, one & ~other, ~one & other, ~one & ~other)])
    assert kappa(cells) == pytest.approx(cohen_kappa_score(one, other))
