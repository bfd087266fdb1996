from training.benchmark import live
from training.benchmark.section import Settings
from training.benchmark.targets import count_verdicts


def test_the_live_benchmark_measures_every_figure(tmp_path):
    section = live.run(Settings(model=None, data=None, quick=True, scratch=tmp_path))
    assert all(value > 0 for value in section.metrics.values())
    assert section.metrics["replay_days"] == 3600 / 86_400
    assert len(list((tmp_path / "ward").glob("*/breaths.csv"))) == section.metrics["ward_beds"] == 8
    assert len(list((tmp_path / "live_ward").glob("*/monitor/samples_0.bin"))) == 8
    assert "simulated" in section.markdown
    assert sum(count_verdicts(section.markdown)) == 5
