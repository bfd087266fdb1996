from training.benchmark import checked
from training.benchmark.section import Settings
from training.benchmark.targets import count_verdicts


def test_a_quick_run_judges_each_target_and_its_intervals_hold(tmp_path):
    section = checked.run(Settings(None, None, True, tmp_path))
    met, missed, unmeasured = count_verdicts(section.markdown)
    assert (met + missed, unmeasured) == (5, 0)
    covered = [value for name, value in section.metrics.items() if name.endswith("/covered")]
    assert sum(covered) / len(covered) > 0.8
