"""The waveform under each alarm of a report."""

import re

import numpy as np

import pvinet
from pvinet.report.alarms import gravest, plot_alarm, spans_to_show
from pvinet.report.excerpts import take_excerpts
from pvinet.report.page import write_report
from tests.pipeline.alarms.splices import RATE, splice, ventilate


def test_every_alarm_is_drawn_with_the_signal_before_it_and_as_it_was_raised(tmp_path):
    pressure, flow = splice(splice(ventilate(100), "open, no flow", 20, 30), "water", 70, 100)
    recording = pvinet.Recording.from_arrays(pressure, flow)
    result = pvinet.score(recording)
    assert list(result.alarms.label) == ["disconnection", "circuit_water"]
    for alarm in gravest(result.alarms):
        spans = spans_to_show(result, alarm)
        assert spans[0][0] < alarm["start_s"] < alarm["raised_s"] < spans[-1][1]
        time_s, drawn = plot_alarm(result, alarm, take_excerpts(recording, spans)).axes[-1].lines[0].get_data()
        np.testing.assert_allclose(drawn, flow[np.rint(time_s * RATE).astype(int)], atol=1e-4)

    write_report(result, tmp_path / "report.html")
    section = re.search(r'<section id="alarms">.*?</section>', (tmp_path / "report.html").read_text("utf-8"), re.S)
    assert section[0].count("<svg") == 2
