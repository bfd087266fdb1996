"""Tables with a row per breath."""

import pandas as pd
import pytest

import pvinet
from pvinet.errors import PvinetError
from pvinet.labelling import from_breath_table
from rulebased.labels import INTERACTIONS


@pytest.fixture
def imported(ventilated, tmp_path):
    def run(content, own=()):
        (tmp_path / "breaths.csv").write_text(content)
        return from_breath_table(pvinet.read(ventilated()), tmp_path / "breaths.csv", own)

    return run


def test_synonyms_answers_and_unreviewed_rows(imported, spans):
    content = (
        "start_s;end_s;Double trigger;late_cycling;cough\n0,5;1,5;yes;0;1\n1,5;2,5;;;\n2,5;3,6;no;x;0\n3,5;4,5;0;;0"
    )
    labelling = imported(content)
    assert labelling.labels == ("breath", "multiple_trigger")
    assert spans(labelling.table, "multiple_trigger").tolist() == [[0.5, 1.5]]
    assert spans(labelling.table, "late_cycling").tolist() == [[2.5, 3.5]]
    assert spans(labelling.table, "reviewed").tolist() == [[0.5, 1.5], [2.5, 4.5]]
    assert "Left out 'cough'" in labelling.notes[0]
    assert "positives were taken of: late_cycling" in labelling.notes[1]
    assert "cough" in imported(content, ["cough"]).labels


def test_row_numbers_in_a_workbook(ventilated, spans, tmp_path):
    table = pd.DataFrame({"breath_start": [100, 300], "breath_end": [300, 500], "Late Trigger": [False, True]})
    table.to_excel(tmp_path / "breaths.xlsx", index=False)
    labelling = from_breath_table(pvinet.read(ventilated(200)), tmp_path / "breaths.xlsx")
    assert spans(labelling.table, "late_trigger").ravel() == pytest.approx([1.5, 2.5], abs=0.011)


def test_pvinets_own_breath_table_is_such_a_table(ventilated, spans, tmp_path):
    result = pvinet.score(ventilated())
    result.breaths.loc[3, "late_cycling"] = 1
    result.save(tmp_path)
    labelling = from_breath_table(result.recording, tmp_path / "breaths.csv")
    assert set(INTERACTIONS) < set(labelling.labels)
    flagged = result.breaths.loc[result.breaths["late_cycling"] == 1, "start_s"]
    assert spans(labelling.table, "late_cycling")[:, 0].tolist() == flagged.tolist()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("start_s,end_s,late_trigger\n0,1,0\n1,2,maybe\n", "line 3: 'maybe'"),
        ("start_s,end_s,late_trigger\n0,1,0\n2,1,0\n", "line 3: The breath needs"),
        ("start_s,end_s,late_trigger\n0,1,0\n0,1,1\n", "line 3: The breath must not overlap"),
        ("start_s,end_s,late_trigger\n0,1,0\n1500,2500,1\n", "line 3: The breath must start before 20 s"),
        ("start_s,end_s,late_triger\n0,1,1\n", "Did you mean 'late_trigger'"),
        ("start_s,end_s,auto trigger,false_trigger\n0,1,1,0\n", "both mean false_trigger"),
        ("start_s,late_trigger\n0,1\n", "does not say where its breaths are"),
        ("start_s,end_s,note\n0,1,fine\n", "no filled column"),
    ],
)
def test_mistakes_are_named(imported, content, message):
    with pytest.raises(PvinetError, match=rf"breaths\.csv.*{message}"):
        imported(content)


def test_rows_shorter_than_their_header_are_pointed_out(imported):
    header = "start_s,end_s,late_cycling,early_cycling,double trigger\n"
    assert "2 of 2. Line 2 has 4 cells for 5 names" in imported(f"{header}1,2,0,1\n2,3,1,0\n").notes[0]
    assert "may be shifted" in imported(f"{header}1,2,0,1,0\n2,3,1,0\n").notes[0]
    assert not imported(f"{header}1,2,0,1,\n2,3,1,0,\n").notes[0].startswith("Rows shorter")
