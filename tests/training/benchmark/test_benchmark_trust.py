import pandas as pd

from training.benchmark import trust, trust_signs
from training.benchmark.section import Settings


def test_a_quick_run_reports_every_condition_and_sign(tmp_path):
    section = trust.run(Settings(None, None, True, tmp_path))
    assert all(name in section.markdown for name in (*trust_signs.CONDITIONS, *trust_signs.SIGNS))
    assert section.metrics["inverted_noticed"] == 1
    assert list(section.figures) == ["trust_errors"]


def test_a_sign_foretells_as_often_as_it_ranks_a_wrong_index_above_a_right_one():
    rows = pd.DataFrame({"error": [1, 2, 30, 40, None], "sign": [0.1, 0.5, 0.4, 0.9, 0.0]})
    assert trust_signs.foretelling(rows, "sign") == 0.75
