import html
import re

import numpy as np
import pytest

import pvinet
from pvinet.report.page import write_report


@pytest.fixture(scope="session")
def infant():
    return pvinet.score(pvinet.example_path(), weight_kg=1.8)


@pytest.fixture(scope="session")
def all_artefact():
    noise = np.random.default_rng(0).normal(size=(2, 3000))
    recording = pvinet.Recording.from_arrays(120 + 5 * noise[0], 3 * noise[1], name="all artefact")
    return pvinet.score(recording, weight_kg=1.5)


@pytest.fixture
def report_text(tmp_path, monkeypatch):
    """The words of a result's report. Figures are made but not drawn, which would take most of the time."""
    for module in ("page", "sections"):
        monkeypatch.setattr(f"pvinet.report.{module}.svg", lambda figure, description: f"[{description}]")

    def text(result):
        write_report(result, tmp_path / "report.html")
        body = (tmp_path / "report.html").read_text("utf-8").partition("<body>")[2]
        words = " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())
        assert not re.search(r"\b(nan|inf|NaT|None\w*%)\b|could not be made", words)
        return words

    return text
