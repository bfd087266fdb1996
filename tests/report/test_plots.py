from dataclasses import replace

import matplotlib
import numpy as np
import pytest

from pvinet.errors import PvinetError
from pvinet.report import loops
from pvinet.report.excerpts import Excerpt


def test_waveforms_are_the_recordings_own_and_show_in_a_notebook(infant):
    before = dict(matplotlib.rcParams.copy())
    figure = infant.plot(start_s=100, duration_s=5)
    pressure, flow, effort = (axis.lines[0] for axis in figure.axes[:3])
    np.testing.assert_allclose(pressure.get_xdata(), np.arange(10_000, 10_500) / 100)
    np.testing.assert_array_equal(pressure.get_ydata(), infant.recording.pressure[10_000:10_500])
    np.testing.assert_array_equal(flow.get_ydata(), infant.recording.flow[10_000:10_500])
    assert effort.get_ydata().max() > 1
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert dict(matplotlib.rcParams.copy()) == before


def test_trends_are_medians_of_inflations(infant):
    breaths = infant.breaths.query("artefact == 0 and kind != 'unassisted' and 100 <= start_s < 110")
    volume = infant.plot("trends", start_s=100, duration_s=10).axes[2].lines[0]
    assert volume.get_ydata().tolist() == pytest.approx([breaths["vte_ml"].median() / 1.8] * 2)


def test_effort_is_drawn_per_effort_and_per_minute(infant):
    breaths = infant.breaths.query("artefact == 0 and 100 <= start_s < 110")
    peak, product = (
        axis.lines[0].get_ydata()[0] for axis in infant.plot("effort", start_s=100, duration_s=10).axes[:2]
    )
    assert peak == pytest.approx(breaths.query("effort_peak_mbar > 0").effort_peak_mbar.median())
    assert product == pytest.approx(60 * breaths.effort_ptp_mbar_s.sum() / (breaths.end_s - breaths.start_s).sum())
    with pytest.raises(PvinetError, match="Score the recording again"):
        replace(infant, breaths=infant.breaths.drop(columns="effort_peak_mbar")).plot("effort")


def test_the_axis_holds_a_band_that_is_always_wide(infant):
    breaths = infant.breaths.assign(leak_percent=np.resize([0.0, 0, 0, 60], len(infant.breaths)))
    assert replace(infant, breaths=breaths).plot("trends").axes[3].get_ylim()[1] >= 60


def test_every_other_kind_draws_data(infant):
    commonest = max(infant.summary["interactions"], key=lambda label: infant.breaths[label].sum())
    for kind in ("timeline", "loops", "mechanics", commonest):
        assert infant.plot(kind).axes[0].collections, kind


def test_a_loop_holds_the_integral_of_flow():
    phase = np.pi * np.arange(101) / 50
    volume = loops.loop(Excerpt(200, 5 + np.sin(phase), 6 * np.sin(phase)), outflow_s=2.5)[2]
    assert [volume.max(), volume[-1]] == pytest.approx([100 / np.pi, 0], abs=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "loop"}, "Choose one of: waveforms"),
        ({"start_s": 1e6}, "outside the recording"),
        ({"duration_s": "long"}, "not a length of time"),
        ({"kind": "loops"}, "No breath was scored"),
        ({"kind": "late_trigger"}, "No late trigger was found"),
    ],
)
def test_what_cannot_be_drawn_is_named(all_artefact, arguments, message):
    with pytest.raises(PvinetError, match=message):
        all_artefact.plot(**arguments)


def test_waveforms_need_the_signals(infant):
    with pytest.raises(PvinetError, match="needs the signals"):
        replace(infant, recording=None).plot()
