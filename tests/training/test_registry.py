import re

import pytest

from pvinet.errors import PvinetError
from pvinet.pipeline.cnn.registry import download_model
from training import tracking


def test_a_version_gives_the_model_that_its_source_names(tracked, tmp_path):
    run_id = tracking.start_run("two models", {})
    for folder in ("model", "best"):
        (tmp_path / "model.onnx").write_text(folder)
        tracked.log_artifact(run_id, str(tmp_path / "model.onnx"), folder)
    (tmp_path / "other.onnx").write_text("no run")
    root = tracked.get_run(run_id).info.artifact_uri
    tracked.create_registered_model("sources")

    def fetched(source, run=run_id):
        return download_model(f"models:/sources/{tracked.create_model_version('sources', source, run).version}")

    assert fetched(f"{root}/model").read_text() == "model"
    for source in (f"{root}/best", f"{root}/best/model.onnx", f"runs:/{run_id}/best", "models:/sources/2"):
        assert fetched(source).read_text() == "best"
    assert fetched((tmp_path / "other.onnx").as_uri(), None).read_text() == "no run"
    with pytest.raises(PvinetError, match=r"best/model\.onnx, .*model/model\.onnx"):
        fetched(root)


def test_what_was_deleted_comes_back_with_the_advised_command(tracked, monkeypatch):
    from click.testing import CliRunner
    from mlflow import experiments, runs

    def follow_advice(action):
        with pytest.raises(PvinetError, match="was deleted") as refused:
            action()
        group, *arguments = re.search("run: mlflow (.*)", str(refused.value))[1].split()
        commands = {"experiments": experiments, "runs": runs}[group].commands
        assert CliRunner().invoke(commands, arguments).exit_code == 0
        action()

    monkeypatch.setattr(tracking, "EXPERIMENT", "to be deleted")
    run_id = tracking.start_run("first", {})
    experiment_id = tracked.get_run(run_id).info.experiment_id
    for action in (lambda: tracking.start_run("second", {}), lambda: tracking.finish_run(run_id, {"f1": 1}, [])):
        tracked.delete_experiment(experiment_id)
        follow_advice(action)
    tracked.delete_run(run_id)
    follow_advice(lambda: tracking.finish_run(run_id, {"f1": 1}, []))
