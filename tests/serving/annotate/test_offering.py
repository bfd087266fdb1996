"""The signal at every scale, and the queues."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pvinet.recording import Chunk, Recording
from serving.annotate import queues
from serving.annotate.proposals import Opinions
from serving.annotate.tape import Tape

# Two stretches of noise, three hours apart, in chunks that are no multiple of anything.
SIGNAL = np.full((2, 1_200_000), np.nan)
SIGNAL[:, :50_000], SIGNAL[:, -70_000:] = (np.random.default_rng(n).integers(-99, 99, (2, n)) for n in (50_000, 70_000))
EDGES = [(0, 33_333), (33_333, 50_000), (1_130_000, 1_130_001), (1_130_001, 1_200_000)]
TAPE = Tape(Recording(lambda _: (Chunk(a, *SIGNAL[:, a:b]) for a, b in EDGES), name="noise", format="arrays"))


@given(st.sampled_from([-5, 0, 301.7, 11_250, 11_990]), st.sampled_from([0, 1, 199, 201, 3000, 11_000, 1e9]))
def test_every_scale_shows_the_true_extremes_and_gaps(from_s, width_s):
    drawn = TAPE.signal(from_s, from_s + width_s)
    first, step, flow = round(drawn["start_s"] * 100), round(drawn["step_s"] * 100), np.array(drawn["flow"], float)
    assert len(flow) <= 20_000
    assert first <= max(from_s * 100, 0) and first + len(flow) * step >= min((from_s + width_s) * 100, 1_200_000) - 1
    if step == 1:
        np.testing.assert_array_equal(flow, SIGNAL[1, first : first + len(flow)])
    else:
        bins = SIGNAL[1, first : first + (len(flow) - 2) * step].reshape(-1, 2 * step)
        np.testing.assert_array_equal(flow[:-2:2], np.fmin.reduce(bins, axis=1))
        np.testing.assert_array_equal(flow[1:-2:2], np.fmax.reduce(bins, axis=1))


def test_the_random_sample_is_all_the_signal_once_and_none_of_the_gap():
    starts = [item.start_s for item in queues.random_sample(TAPE.readable_s, TAPE.duration_s, "neonatal")]
    assert starts != sorted(starts)
    assert sorted(starts) == [*range(0, 500, 10), *range(11_300, 12_000, 10)]


def test_the_teaching_queue_takes_its_reasons_in_turn():
    cycles = np.arange(100.0)[:, None] + [0, 1]
    probability = np.zeros((100, 2))
    probability[50:, 0] = 1
    probability[[10, 11, 12], 0] = 0.3, 0.45, 0.5
    probability[20, 1] = 0.95
    flagged = probability > 0.5
    second = flagged.copy()
    second[60, 0] = False
    readable, shared = np.arange(100) != 12, np.arange(100) != 70
    found = Opinions(["common", "seldom"], cycles, readable, probability, flagged, second, shared, cycles[80:81] + 0.5)
    queue = queues.teaching(found)
    assert [(item.start_s, item.reason, item.label) for item in queue] == [
        (11, "uncertain", "common"),
        (20, "rare", "seldom"),
        (60, "disputed", "common"),
        (10, "uncertain", "common"),
        (70, "extra", None),
        (80.5, "missed", None),
    ]
    assert [item.start_s for item in queues.still_open(queue, np.array([[10.0, 60.2]]))] == [60, 70, 80.5]
