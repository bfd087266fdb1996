"""Files that Ventiliser itself writes, and one in its annotator's format."""

import numpy as np
import pandas as pd
import pytest

import pvinet
from pvinet.errors import PvinetError
from pvinet.labelling import from_ventiliser
from rulebased.labels import KEY_POINTS

HEADER = "index,pressure_annotations,flow_annotations\n"


def annotator_file(path, starts, rate_hz=100):
    """Rise, plateau, drop and PEEP; the flow's three inward states, hold, three outward states and hold."""
    marks = [(0, 1, 1), (4, -1, 2), (8, 2, 3), (30, -1, 0), (40, 3, 4), (44, -1, 5), (46, 0, 6), (80, -1, 0)]
    lines = [f"{(start + at) * rate_hz // 100},{pressure},{flow}\n" for start in starts for at, pressure, flow in marks]
    path.write_text(HEADER + "".join(lines))
    return path


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["Raw", "Annotations"])
def test_files_of_the_real_pipeline(ventilated, spans, kind):
    pipeline = pytest.importorskip("ventiliser.GeneralPipeline").GeneralPipeline()
    pytest.importorskip("atpbar").disable()
    path = ventilated()
    pipeline.configure(peep=5)
    pipeline.load_data(str(path), [0, 1, 2])
    pipeline.process()
    theirs = pd.read_csv(path.with_name("infant_predicted_Breaths_Raw.csv"))
    labelling = from_ventiliser(pvinet.read(path), path.with_name(f"infant_predicted_Breaths_{kind}.csv"))
    assert labelling.labelled_by == "model-labelled by Ventiliser"
    for label in ("breath", "inflation"):
        starts_s = spans(labelling.table, label)[:, 0]
        assert np.abs(starts_s - np.arange(0.5, 18)[:, None]).min(axis=1).max() < 0.06
    if kind == "Annotations":  # has one flow state per row, so a hold is lost where the state before it has no length
        theirs = theirs[theirs["inspiratory_hold_start"] > theirs["inspiration_termination_start"]]
    assert len(theirs) > 10
    for name in KEY_POINTS:
        ours = np.rint(100 * spans(labelling.table, name)[:, 0])
        assert set(theirs[name].iloc[2:-2]) <= set(ours), name


@pytest.mark.parametrize("rate_hz", [100, 200])
def test_rows_of_the_annotator_become_seconds(ventilated, spans, tmp_path, rate_hz):
    file = annotator_file(tmp_path / "marks.csv", [50, 150, 250, 350, 1550, 1650], rate_hz)
    table = from_ventiliser(pvinet.read(ventilated(rate_hz)), file).table
    starts_s = np.array([0.5, 1.5, 2.5, 15.5])
    assert spans(table, "inflation") == pytest.approx(starts_s[:, None] + [0, 0.4], abs=0.011)
    assert spans(table, "inspiratory_hold_start")[:, 0] == pytest.approx(starts_s + 0.3, abs=0.011)
    assert spans(table, "expiratory_hold_start")[:, 0] == pytest.approx(starts_s + 0.8, abs=0.011)
    assert spans(table, "reviewed") == pytest.approx(np.array([[0.5, 3.5], [15.5, 16.5]]), abs=0.011)


@pytest.mark.parametrize(
    ("starts", "message"),
    [([100, 200, 300], "Gas flows in after only 0%"), ([5050, 5150], "belong together"), ([50], "no whole cycle")],
)
def test_marks_that_do_not_fit_the_recording_are_refused(ventilated, tmp_path, starts, message):
    with pytest.raises(PvinetError, match=message):
        from_ventiliser(pvinet.read(ventilated()), annotator_file(tmp_path / "marks.csv", starts))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"{HEADER}50,1,1\n60,-1,9\n", r"marks\.csv, line 3: 9 is no state"),
        ("index,b\n1,2\n", "not an annotation file"),
    ],
)
def test_a_wrong_file_is_refused(ventilated, tmp_path, content, message):
    (tmp_path / "marks.csv").write_text(content)
    with pytest.raises(PvinetError, match=message):
        from_ventiliser(pvinet.read(ventilated()), tmp_path / "marks.csv")
