import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pvinet.evaluation import check_index
from pvinet.evaluation.difference import Answers, Evidence, weigh
from pvinet.evaluation.sampling import sample_order
from rulebased.labels import INTERACTIONS


def model(flags, **columns):
    """Cycles of one second, with late cycling where flagged."""
    start_s = np.arange(len(flags), dtype=float)
    empty = {name: 0 for label in INTERACTIONS for name in (label, f"p_{label}")}
    plain = {"start_s": start_s, "end_s": start_s + 1, "kind": "triggered", "artefact": 0}
    return pd.DataFrame(plain | empty | {"late_cycling": np.asarray(flags, int)} | columns)


def rows(**cycles):
    table = [(float(at), at + 1.0, label) for label, chosen in cycles.items() for at in chosen]
    return pd.DataFrame(table, columns=["start_s", "end_s", "label"])


def test_the_index_is_the_models_plus_its_mean_error_on_the_sample():
    breaths, sample = model(np.arange(4000) % 80 < 20), np.arange(0, 4000, 20)
    # The model flags 50 of these 200. The labeller drops 10 of them, and finds 30 failed triggers among the others.
    labels = rows(sampled=sample, late_cycling=sample[::4][10:], failed_trigger=sample[1::4][:30])
    found = check_index(breaths, labels, INTERACTIONS)
    assert (found["model_percent"], found["percent"], found["breaths"], found["notes"]) == (25, 35, 200, [])
    assert [found["classes"][name]["percent"] for name in ("late_cycling", "failed_trigger")] == [20, 15]
    assert found["trigger_faults"]["percent"] == 15
    wilson = stats.binomtest(70, 200).proportion_ci(method="wilsoncc")
    assert [found["labels_alone"][end] / 100 for end in ("low", "high")] == pytest.approx(wilson, abs=0.002)

    chosen = rows(reviewed=range(1, 19), false_trigger=range(1, 19))
    assert check_index(breaths, pd.concat([labels, chosen]), INTERACTIONS) == found
    assert check_index(breaths, chosen, INTERACTIONS) is None


def test_single_cycles_give_tangos_interval():
    """Against the constrained likelihood, maximised by brute force."""
    missed, surplus, n = 9, 4, 150
    low, high = Evidence(0.4, missed, surplus, n, n, n, 0).interval()
    for net in (low - 0.4, high - 0.4):
        q = np.linspace(max(0, -net), 0.3, 100_000)[1:]
        likelihood = missed * np.log(q + net) + surplus * np.log(q) + (n - missed - surplus) * np.log(1 - 2 * q - net)
        variance = n * (2 * q[likelihood.argmax()] + net * (1 - net))
        score = (abs(missed - surplus - n * net) - 0.5) / np.sqrt(variance)
        assert score == pytest.approx(stats.t.ppf(0.975, n - 1), abs=0.01)


def in_runs(rng, share, length):
    return np.repeat(rng.random(6000 // length) < share, length)


@pytest.mark.parametrize(
    ("share", "run", "labels", "stretch"),
    [(0.4, 1, 200, 1), (0.4, 1, 200, 10), (0.4, 50, 200, 1), (0.4, 50, 200, 20), (0.4, 1, 20, 1), (0.01, 1, 200, 1)],
)
def test_intervals_cover_a_labeller_who_disagrees_on_a_third_of_the_flags(share, run, labels, stretch):
    rng = np.random.default_rng(0)
    flags = in_runs(rng, share, 1)
    said = flags & ~in_runs(rng, 1 / 3, run)
    draw, counted, covered = np.arange(labels) // stretch, np.ones(labels, bool), 0
    for _ in range(500):
        firsts = stretch * rng.choice(6000 // stretch, labels // stretch, replace=False)
        sample = (firsts[:, None] + np.arange(stretch)).ravel()
        answers = (Answers(counted, side[sample]) for side in (flags, said))
        low, high = weigh(flags.mean(), draw, *answers, labels / 6000).interval()
        covered += low <= said.mean() <= high
    assert covered >= 0.93 * 500


def test_no_error_in_the_sample_is_no_proof_of_none_and_more_labels_narrow_as_promised():
    flags = np.random.default_rng(1).random(20_000) < 0.4

    def check(count):
        sample = np.random.default_rng(2).permutation(20_000)[:count]
        return check_index(model(flags), rows(sampled=sample, late_cycling=sample[flags[sample]]), INTERACTIONS)

    found = check(200)
    # No error in 200 is still likely, at 2.5%, when 1.8% of all are wrong.
    assert 1.8 < found["high"] - found["percent"] < 2.6
    assert 1.8 < found["classes"]["false_trigger"]["high"] < 2.6
    assert found["high"] - found["low"] < (found["labels_alone"]["high"] - found["labels_alone"]["low"]) / 2
    goal = found["more_labels"][-1]
    later = check(200 + goal["breaths"])
    assert later["high"] - later["low"] == pytest.approx(2 * goal["within_points"], abs=0.05)
    assert (check(1)["low"], check(1)["high"]) == (0, 100)


def test_the_labeller_may_differ_on_what_is_a_breath_an_inflation_or_artefact():
    """In each ten cycles the model misses one, invents one, and takes one wrongly for artefact or an inflation."""
    place = np.arange(1000) % 10
    breaths = model(np.isin(place, (1, 2, 5)), artefact=(place == 3) * 1)[place != 0]
    every = np.arange(1000)
    said = {"breath": place != 1, "unassisted_breath": place == 2, "late_cycling": np.isin(place, (0, 3, 5, 6))}
    sample = every[every % 100 < 10]
    labels = rows(sampled=sample, **{label: sample[chosen[sample]] for label, chosen in said.items()})
    found = check_index(breaths, labels, (*INTERACTIONS, "breath", "unassisted_breath", "artefact"))
    assert (found["model_percent"], found["percent"], found["inflations"], found["draws"]) == (37.5, 50, 80, 10)
    assert found["classes"]["late_cycling"]["percent"] == 44.44
    assert "10 stretches" in found["notes"][0]


def test_a_census_has_no_doubt_and_a_doubtful_sample_says_so():
    breaths = model(np.arange(1000) % 2)
    found = check_index(breaths, rows(sampled=range(1000), late_cycling=range(100)), INTERACTIONS)
    assert (found["low"], found["percent"], found["high"], found["more_labels"]) == (10, 10, 10, [])
    notes = check_index(breaths, rows(sampled=range(0, 400, 3)), INTERACTIONS[1:])["notes"]
    assert "not labelled for late trigger" in notes[0] and "not spread" in notes[1]


@given(st.lists(st.tuples(*[st.booleans()] * 4, st.integers(0, 9)), min_size=1, max_size=60), st.floats(0, 1))
def test_any_sample_gives_an_ordered_interval(cycles, share):
    counted, flags, own_counted, own_flags, draw = map(np.array, zip(*cycles, strict=True))
    found = weigh(share, draw, Answers(counted, flags & counted), Answers(own_counted, own_flags & own_counted), 0.1)
    if own_counted.any():
        low, high = found.interval()
        assert 0 <= low <= found.estimate <= high <= 1 and low < high


def test_the_draw_is_uniform_reaches_what_the_model_missed_and_survives_an_exclusion():
    start_s = np.delete(np.arange(1000.0), np.s_[500:600])

    def order(seed=0, left_out=()):
        return sample_order(start_s, start_s + 1, period=(0, 1000), left_out=np.array(left_out), seed=seed)[:, 0]

    assert sorted(order()) == list(range(1000))
    assert order(left_out=[(100, 300)]).tolist() == [at for at in order() if not 100 <= at < 300]
    drawn = np.array([order(seed)[:100] for seed in range(200)]).astype(int)
    assert stats.chisquare(np.bincount(drawn.ravel())).pvalue > 0.001
    neighbours = np.mean([np.isin(each + 1, each).mean() for each in drawn])
    assert neighbours == pytest.approx(0.099, abs=0.01)
