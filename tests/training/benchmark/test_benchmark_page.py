"""`pvinet benchmark --quick`, and the page that its parts make together."""

import json
import math
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from pvinet.errors import PvinetError
from pvinet.pipeline.cnn.registry import mlflow_client
from tests.evaluation.by_hand import cycles, rows
from training.benchmark import double_triggers, page, peer, real
from training.benchmark.cases import Case
from training.benchmark.command import benchmark
from training.benchmark.overview import HEADLINES
from training.benchmark.section import Section, Settings
from training.benchmark.targets import above, at_least, at_most, count_verdicts, targets_table


@pytest.fixture
def settings(tmp_path):
    return Settings(None, tmp_path / "data", False, tmp_path)


def test_a_quick_run_joins_the_page_and_is_logged(cli, tmp_path, monkeypatch, settings):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path / 'mlflow.db'}")
    page.keep_part(tmp_path / "out", "speed", Section("Speed", "From an earlier run."), settings)
    done = cli("benchmark", "--part", "accuracy", "--quick", "--out", "out")
    assert done.returncode == 0, done.stderr
    overview, text, earlier = (
        (tmp_path / "out" / f"{name}.md").read_text() for name in ("benchmark", "benchmark/accuracy", "benchmark/speed")
    )
    assert overview.index("(benchmark/accuracy.md)") < overview.index("(benchmark/speed.md)")
    assert "From an earlier run." in earlier
    assert "skipped: `real` (it needs `--data`)" in overview
    assert all("these figures mean nothing" in written for written in (overview, text))
    assert ("| Ventiliser" if peer.is_installed() else peer.ABSENT) in text
    assert str(tmp_path) not in text
    assert [(tmp_path / "out" / "benchmark" / name).exists() for name in re.findall(r"\((\S+\.png)\)", text)] == [True]
    run = mlflow_client().get_run(re.search("[0-9a-f]{32}", done.stdout)[0])
    assert run.info.status == "FINISHED"
    printed = float(re.search(r"Held out: inflation F1 .* or more +\| ([\d.]+)", text)[1])
    assert printed == pytest.approx(run.data.metrics["accuracy/held_out/CNN/inflation_f1"], abs=0.001)


def test_the_real_part_without_ventiliser(reference_data, tmp_path, monkeypatch):
    monkeypatch.setattr(peer, "is_installed", lambda: False)
    section = real.run(Settings(None, reference_data, True, tmp_path))
    assert peer.ABSENT in section.markdown
    assert section.metrics["neonatal_examples/CNN/labels"] == 11
    assert (list(section.figures), list(section.reference_plots)) == ([], ["double_triggers"])


@pytest.mark.parametrize(("part", "message"), [("real", "needs --data"), ("sped", "Choose one of")])
def test_a_run_that_cannot_work_is_refused_at_once(cli, tmp_path, part, message):
    assert message in cli("benchmark", "--part", part, "--out", tmp_path / "out").stderr
    assert not (tmp_path / "out").exists()


def test_plots_of_reference_recordings_stay_off_the_page(tmp_path, settings):
    section = Section("Real", "Text.", {"a": 1, "b": math.nan}, {"ours": Figure()}, {"theirs": Figure()})
    assert page.keep_part(tmp_path, "real", section, settings) == {"a": 1}
    assert re.findall(r"\((\S+\.png)\)", page.write_pages(tmp_path, ["real"])[1].read_text()) == ["ours.png"]
    assert [path.name for path in (tmp_path / "benchmark").glob("*.png")] == ["ours.png"]
    assert (tmp_path / "reference-plots" / "theirs.png").exists()


def test_a_part_kept_by_a_newer_release_is_refused(tmp_path):
    (tmp_path / "benchmark").mkdir()
    (tmp_path / "benchmark" / "real.json").write_text(json.dumps({"format_version": page.FORMAT_VERSION + 1}))
    with pytest.raises(PvinetError, match="newer pvinet"):
        page.write_pages(tmp_path, ["real"])


def test_the_manual_has_the_pages_of_its_kept_results(tmp_path):
    """If not, run `pvinet benchmark --pages-only --out docs`."""
    docs = Path(__file__).parents[3] / "docs"
    with pytest.raises(PvinetError, match="holds no results"):
        benchmark(out=tmp_path, pages_only=True)
    shutil.copytree(docs / "benchmark", tmp_path / "benchmark", ignore=shutil.ignore_patterns("*.md"))
    benchmark(out=tmp_path, pages_only=True)
    for written in tmp_path.rglob("*.md"):
        assert written.read_bytes() == (docs / written.relative_to(tmp_path)).read_bytes()
    rows = re.findall(r"^\|.*\]\(benchmark/", (tmp_path / "benchmark.md").read_text("utf-8"), re.MULTILINE)
    assert len(rows) == len(HEADLINES), "a headline names a metric that its part does not give"


def test_a_near_miss_is_not_rounded_into_its_target():
    targets = [at_least("a", 0.9896, 0.99), at_most("b", 20, 20), above("c", 0.9, "x", 0.9), at_most("d", math.nan, 1)]
    assert [target.met for target in targets] == [False, True, False, None]
    assert targets[0].measured == "0.9896"
    assert count_verdicts(targets_table(targets)) == [1, 2, 1]


def test_stacked_pairs_are_found_from_the_flow_alone():
    """Each breath takes in for 1 s. The second exhales a fifth of that, and the fourth takes in next to nothing."""
    whole, stacked, empty = (np.repeat([size, -size], [100, out]) for size, out in ((30, 100), (30, 20), (1, 20)))
    flow = np.concatenate([whole, stacked, whole, empty, whole])
    breaths = cycles(0, 2, 3.2, 5.2, 6.4, 8.4)
    truth = rows(breath=breaths, multiple_trigger=breaths[3:])
    pairs = double_triggers.breath_pairs(Case("a", "adult", 0 * flow, flow, truth, ("breath", "multiple_trigger")))
    assert pairs["stacked"].tolist() == [False, True, False, False]
    assert pairs["flagged"].tolist() == [False, False, False, True]
    assert pairs.loc[1, ["exhaled", "exhalation_s"]].tolist() == pytest.approx([0.2, 0.2])
