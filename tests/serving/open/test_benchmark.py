from training.benchmark import viewer
from training.benchmark.section import Settings
from training.benchmark.targets import count_verdicts


def test_the_viewers_benchmark_measures_every_figure(tmp_path):
    section = viewer.run(Settings(model=None, data=None, quick=True, scratch=tmp_path))
    assert all(value > 0 for value in section.metrics.values())
    assert sum(count_verdicts(section.markdown)) == 2
