"""A network that says yes to everything is believed only where the waveform has the sign."""

import numpy as np
import pytest

from pvinet.pipeline.cnn import heads
from pvinet.pipeline.cnn.decoding import Marker
from pvinet.pipeline.cnn.heads import CYCLE_HEADS
from pvinet.pipeline.cnn.signs import check_signs
from rulebased.cycles import ARTEFACT, INFLATION, UNASSISTED
from rulebased.thresholds import Thresholds

START, RISE, DROP, END = 20, 40, 80, 160


def passive_breath():
    """A linear lung, after the tail of the last expiration."""
    at = np.arange(END)
    pressure = np.where((at >= RISE) & (at < DROP), 15.0, 5.0)
    flow = np.select([at < RISE, at < DROP], [-0.02, 4 * np.exp((RISE - at) / 12)], -4 * np.exp((DROP - at) / 12))
    return pressure, flow


def believed(pressure, flow, but=("early_trigger",)):
    chance = np.array([[float(head not in but) for head in CYCLE_HEADS]])
    rows = np.tile([RISE, DROP], (1, len(CYCLE_HEADS), 1))
    spans = np.array([[START, END, RISE, DROP, DROP, END]])
    check_signs(pressure, flow, spans, chance, np.full(len(CYCLE_HEADS), 0.5), rows, np.array([-1.0]), Thresholds())
    return {head: tuple(row) for head, p, row in zip(CYCLE_HEADS, chance[0], rows[0].tolist(), strict=True) if p}


@pytest.mark.parametrize(
    ("label", "channel", "during", "value", "row"),
    [
        ("late_trigger", 1, slice(START, RISE), 0.5, (START, RISE + 4)),
        ("late_cycling", 1, slice(70, DROP), -0.5, (70, DROP)),
        ("failed_trigger", 1, slice(130, 145), 0.4, None),
        ("multiple_trigger", 1, slice(DROP, END), 0.1, None),
        ("work_shifting", 0, slice(60, 65), 4.5, None),
    ],
)
def test_an_interaction_needs_its_sign_and_lies_on_it(label, channel, during, value, row):
    signals = passive_breath()
    assert label not in believed(*signals)
    signals[channel][during] = value
    assert believed(*signals)[label] == (row or (RISE, DROP))


def test_what_shows_in_expiration_lies_in_expiration():
    found = believed(*passive_breath())
    assert found["early_cycling"][0] == found["expiratory_work"][0] == DROP


def test_reverse_triggering_is_not_also_early_cycling_and_a_backup_inflation_was_not_triggered_falsely():
    assert not {"early_cycling", "false_trigger"} & believed(*passive_breath(), but=("triggered",)).keys()


@pytest.mark.parametrize(
    ("logits", "flows", "marked"),
    [
        ([-0.3, 3, -0.3, 3, -3], [1, 1, 1, 1, 1], [0, 1, 1, 1, 0]),
        ([3, 3, -0.8, 3, 3], [3, 1, 0.4, 3, 1], [1, 1, 0, 1, 1]),
        ([-3, 3, 3, 3, -3], [0, -2, -4, -2, 0], [0, 0, 0, 0, 0]),
        ([-3, 3, 3, 3, -3], [-2, 0, 0, 0, -2], [0, 1, 1, 1, 0]),
        ([-3, 3, 3, 3, -3], [0, 3, -2, -4, -2], [0, 1, 1, 1, 0]),
    ],
    ids=["doubt does not split", "a stacked pair", "a hard exhalation", "no gas moves", "breathing out against it"],
)
def test_what_is_marked_as_an_inflation(logits, flows, marked):
    marker, found = Marker("neonatal"), []
    for logit, flow in zip(logits, flows, strict=True):
        marker.expect(np.full(5, flow))
        steps = np.full((5, len(heads.STEP_HEADS)), logit, np.float32)
        found.append(int((marker.mark(steps, np.full((1, 20), -9, np.float32)) & INFLATION).all()))
    assert found == marked


@pytest.mark.parametrize(("between", "is_breath"), [(2.0, False), (0.0, True), (-1.0, True)])
def test_an_unassisted_breath_needs_the_inflow_of_the_inflation_to_stop_first(between, is_breath):
    marker = Marker("neonatal")
    for breath, inflation, flow in ((5, 5, 4.0), (-5, -5, between), (5, -5, 4.0)):
        steps = np.zeros((5, len(heads.STEP_HEADS)), np.float32)
        steps[:, [heads.BREATH, heads.INFLATION, heads.PHASE_COLUMNS.start]] = breath, inflation, 5
        marker.expect(np.full(5, flow))
        marks = marker.mark(steps, np.full((1, 20), -9, np.float32))
    assert (marks & UNASSISTED).all() == is_breath


def test_an_artefact_must_be_sure_to_begin_and_then_lasts_through_doubt():
    marker, found = Marker("neonatal"), []
    for logit in (0.5, 2, -1, 0.5, -4, -1):
        frames = np.full((1, 20), -9, np.float32)
        frames[0, heads.SPAN_COLUMNS.start] = logit
        marker.expect(np.zeros(5))
        found.append(bool((marker.mark(np.zeros((5, len(heads.STEP_HEADS)), np.float32), frames) & ARTEFACT).all()))
    assert found == [False, True, True, True, False, False]
