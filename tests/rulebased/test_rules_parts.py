"""The parts of the rules against closed forms, and a user's thresholds."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.stats import entropy

import pvinet
from pvinet.pipeline.rules import load_thresholds
from rulebased.labels import INTERACTIONS
from rulebased.states import best_split
from rulebased.thresholds import THRESHOLDS

TIME_CONSTANT = 10  # samples


def linear_lung(muscle=0.0, inflation=50, cycles=12, leak=0.0):
    """Inflations from 5 to 15 mbar, each 1.5 s from sample 30 on, into a lung of 0.5 mL/mbar."""
    phase = np.arange(150 * cycles) % 150
    lift = 10 * (np.clip((phase - 30) / 5, 0, 1) - np.clip((phase - 30 - inflation) / 5, 0, 1))
    kept = np.exp(-1 / TIME_CONSTANT)
    volume = lfilter([1 - kept], [1, -kept], 0.5 * (lift + np.resize(muscle, len(lift))))
    return 5 + lift, 6 * np.diff(volume, prepend=0) + leak * (5 + lift)


def effort(start, length, mbar):
    """One cycle of muscle pressure that rises for `length` samples and falls for as many."""
    return mbar * np.sin(np.pi / 2 * np.clip((np.arange(150) - start) / length, 0, 2))


def score(signals, **options):
    return pvinet.score(pvinet.Recording.from_arrays(*signals), detector="rules", population="neonatal", **options)


def test_a_passive_lung_is_measured_and_has_no_findings():
    result = score(linear_lung())
    breaths = result.breaths
    assert breaths.start_s.to_numpy() == pytest.approx(0.3 + 1.5 * np.arange(12), abs=0.021)
    assert set(breaths.kind) == {"backup"}
    assert set(result.events.label) == {"inflation"}
    assert breaths[["pip_mbar", "peep_mbar", "vti_ml", "vte_ml"]].median().tolist() == pytest.approx(
        [15, 5, 5, 5], rel=0.02
    )
    # Flow falls to a tenth of its peak in ln(10) time constants, from the end of the edge.
    assert breaths.lung_inflation_s.median() == pytest.approx(0.05 + 0.1 * np.log(10), abs=0.03)
    assert (breaths.pressure_drop_start_s - breaths.pressure_rise_start_s).median() == pytest.approx(0.5, abs=0.02)


def test_a_notch_in_pressure_does_not_split_an_inflation():
    pressure, flow = linear_lung()
    notch = np.resize(np.interp(np.arange(150), (48, 51, 53, 57), (0, 1, 1, 0)), len(flow))
    breaths = score((pressure - 10.5 * notch, flow * (1 - notch))).breaths
    assert breaths.start_s.to_numpy() == pytest.approx(0.3 + 1.5 * np.arange(12), abs=0.021)
    assert not breaths.multiple_trigger.any()


def test_leak_is_reported_but_not_taken_for_inspiration():
    breaths = score(linear_lung(cycles=20, leak=0.08)).breaths.iloc[8:]
    assert breaths.start_s.to_numpy() == pytest.approx(0.3 + 1.5 * np.arange(8, 20), abs=0.03)
    assert (breaths.leak_percent > 50).all()
    assert not breaths[list(INTERACTIONS)].any(axis=None)


@pytest.mark.parametrize(
    ("muscle", "label"),
    [
        (effort(10, 35, 4), "late_trigger"),
        (effort(55, 18, 6), "early_trigger"),
        (effort(108, 15, 2.2), "failed_trigger"),
        (effort(26, 22, 6), "late_cycling"),
    ],
)
def test_an_effort_is_named_by_its_timing(muscle, label):
    result = score(linear_lung(muscle))
    assert result.breaths[label].iloc[2:-1].all()
    onsets = result.events.query("label == 'effort' and start_s > 3").start_s
    assert (onsets % 1.5).to_numpy() == pytest.approx(np.argmax(muscle > 0) / 100, abs=0.06)


@given(st.lists(st.integers(1, 9), min_size=2, max_size=12))
def test_a_split_has_the_highest_information_gain(lengths):
    states = np.arange(len(lengths)) % 2
    wanted = np.repeat(states == 0, lengths)

    def left_over(at):
        return sum(len(side) * entropy([side.mean(), 1 - side.mean()]) for side in np.split(wanted, [at]))

    runs = np.column_stack([[0, *states], [0, *np.cumsum(lengths)]])
    ordered = [at for at in range(1, len(wanted)) if wanted[:at].mean() > wanted[at:].mean()]
    assert left_over(runs[best_split(runs, 0, len(lengths), 0), 1]) == pytest.approx(min(map(left_over, ordered)))


def test_thresholds_apply_to_all_or_to_one_population(tmp_path):
    (tmp_path / "own.yaml").write_text("mismatch_s: 0.3\nadult: {mismatch_s: 0.5, visible_mbar: 1}")
    own = load_thresholds(tmp_path / "own.yaml")
    assert own["neonatal"] == THRESHOLDS["neonatal"]._replace(mismatch_s=0.3)
    assert own["adult"] == THRESHOLDS["adult"]._replace(mismatch_s=0.5, visible_mbar=1)
    assert not score(linear_lung(effort(10, 35, 4)), thresholds=tmp_path / "own.yaml").breaths.late_trigger.any()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "no file"),
        ("mismatch: 0.1", "mismatch_s"),
        ("mismatch_s: 100", "from 0.01 to 1"),
        ("mismatch_s: .nan", "Give a number"),
        ("visible_mbar: true", "Give a number"),
        ("adult: 3", "indented"),
        ("- 3", "name: value"),
        ("a: [", "not valid YAML"),
        ("1: 2", "threshold"),
    ],
)
def test_a_bad_thresholds_file_is_explained(tmp_path, text, message):
    if text:
        (tmp_path / "own.yaml").write_text(text)
    with pytest.raises(pvinet.PvinetError, match=message):
        load_thresholds(tmp_path / "own.yaml")
