"""`pvinet train` and `export`, from a config to a registered model."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import httpx
import pytest
import torch
import yaml

import pvinet
from pvinet.annotated_set import write_annotations, write_manifest
from pvinet.model import load_model
from pvinet.registry import mlflow_client
from training import export as exporting
from training.network import Network

# Dies without warning in the middle of the second epoch.
DYING = """
import os, signal
from pvinet.cli.main import main
from training.module import Learner
Learner.on_train_batch_start = lambda self, *_: os.kill(os.getpid(), signal.SIGKILL) if self.global_step == 11 else None
main()
"""
TINY = {"epochs": 2, "batches_per_epoch": 4, "batch_frames": 800, "channels": 8}


@pytest.fixture
def smoke(tracked, cli, lab):
    """The model of `pvinet train --config smoke`, which is run once."""
    if not (lab / "smoke").exists():
        done = cli("train", "--config", "smoke", "--out", "smoke")
        assert done.returncode == 0, done.stderr
    return load_model(lab / "smoke" / "model.onnx")


def test_smoke_records_everything_and_registers_a_model_that_scores(smoke, tracked, cli, tmp_path):
    run = tracked.get_run(smoke.info.mlflow_run_id)
    assert run.info.status == "FINISHED"
    assert (run.data.params["seed"], run.data.params["channels"]) == ("0", "16")
    assert len(run.data.tags["data_fingerprint"].split(",")) == 2
    assert {"f1/expiratory_work", "calibrated_f1/neonatal/triggered"} <= run.data.metrics.keys()
    first, second = (point.value for point in tracked.get_metric_history(run.info.run_id, "loss/training"))
    assert second < first
    assert {file.path for file in tracked.list_artifacts(run.info.run_id)} == {"config.yaml", "model", "validation.png"}

    assert cli("score", pvinet.example_path(), "--model", "models:/smoke/1", "--out", tmp_path).returncode == 0
    assert pvinet.load(tmp_path).summary["model"]["version"] == smoke.version
    for source in ("smoke", run.info.run_id, "models:/smoke/1"):
        assert cli("export", source, "--out", tmp_path / "again.onnx").returncode == 0
        assert (tmp_path / "again.onnx").read_bytes() == smoke.path.read_bytes()
        (tmp_path / "again.onnx").unlink()


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_run_resumes_and_ends_where_an_unbroken_one_does(smoke, tracked, cli):
    arguments = ["train", "--config", "smoke", "--out", "killed"]
    assert subprocess.run([sys.executable, "-c", DYING, *arguments], timeout=900).returncode == -signal.SIGKILL
    assert not Path("killed/model.onnx").exists()
    assert cli(*arguments).returncode == 0
    resumed = load_model("killed/model.onnx")
    history = tracked.get_metric_history(resumed.info.mlflow_run_id, "loss/training")
    assert [point.step for point in history] == [7, 15]
    weights = (exporting.network_from(model).state_dict() for model in (resumed, smoke))
    torch.testing.assert_close(*weights, atol=1e-4, rtol=0)


@contextmanager
def in_background(*command, **options):
    """A process that ends with the block, and its children with it."""
    process = subprocess.Popen([sys.executable, "-m", *command], start_new_session=True, **options)
    try:
        yield process
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def wait_for(address, server):
    deadline = time.monotonic() + 900
    while server.poll() is None and time.monotonic() < deadline:
        try:
            return httpx.get(f"{address}/health", trust_env=False, timeout=60).raise_for_status()
        except httpx.TransportError:
            time.sleep(0.3)
    pytest.fail("mlflow server did not start")


@pytest.mark.skipif(sys.platform != "linux", reason="names Linux's loopback interface")
def test_two_processes_train_against_an_mlflow_server(ward, tmp_path, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    address = f"http://127.0.0.1:{port}"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    monkeypatch.setenv("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    config = {
        **TINY,
        "name": "shared",
        "annotated": [{"manifest": str(ward[0].recording.parent)}],
        "trainer": {"accelerator": "cpu", "devices": 2, "strategy": "ddp"},
    }
    Path("ddp.yaml").write_text(yaml.safe_dump(config))
    serve = ["--host", "127.0.0.1", "--port", str(port), "--workers", "1", "--backend-store-uri", "sqlite:///server.db"]
    with in_background("mlflow", "server", *serve) as server:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", address)
        wait_for(address, server)
        with in_background("pvinet", "train", "--config", "ddp.yaml", "--out", "run") as training:
            assert training.wait(900) == 0
        client, model = mlflow_client(), load_model("models:/shared@newest")
        (run,) = client.search_runs([client.get_experiment_by_name("pvinet").experiment_id])
        assert (run.info.run_id, run.info.status) == (model.info.mlflow_run_id, "FINISHED")
    assert run.info.artifact_uri.startswith("mlflow-artifacts:")
    assert model.version == load_model("run/model.onnx").version
    # Eight batches shared between two processes.
    assert torch.load("run/last.ckpt")["global_step"] == 4
    assert not Path("mlflow.db").exists()


def test_training_from_scratch_on_partial_labels_and_a_new_class(ward, tracked, cli, tmp_path):
    folder, entries = tmp_path / "baby_doe", []
    for entry in ward[:3]:
        cycles = entry.read_annotations().query("label == 'breath'")
        entries.append(replace(entry, annotations=folder / entry.annotations.name, labels=("breath", "sigh")))
        cycles.loc[0] = [cycles["start_s"].iloc[3], cycles["end_s"].iloc[3], "sigh"]
        write_annotations(entries[-1].annotations, cycles, ["sigh"])
    write_manifest(folder / "manifest.csv", entries)
    config = {**TINY, "name": "scratch", "annotated": [{"manifest": "baby_doe", "validation_share": 0}]}
    (tmp_path / "scratch.yaml").write_text(yaml.safe_dump(config))

    done = cli("train", "--config", tmp_path / "scratch.yaml", "--out", tmp_path / "run")
    assert "so the rules do: inflation" in done.stdout and "will never find them: effort" in done.stdout
    model = load_model("models:/scratch@newest")
    assert (model.info.labels[-1], model.info.populations) == ("sigh", ["neonatal"])
    result = pvinet.score(ward[4].recording, model=model.path)
    assert "p_sigh" in result.breaths
    assert set(result.events["label"]) <= {"inflation", "sigh"}
    recorded = tracked.download_artifacts(model.info.mlflow_run_id, "config.yaml", str(tmp_path))
    assert "baby_doe" not in f"{tracked.get_run(model.info.mlflow_run_id)}{model.info}{Path(recorded).read_text()}"


def test_export_refuses_a_model_that_differs_from_its_network(tmp_path, monkeypatch):
    network, path, trace = Network(8), tmp_path / "model.onnx", torch.onnx.export
    path.write_bytes(b"the earlier model")

    def trace_then_drift(*arguments, **options):
        trace(*arguments, **options)
        network.frame_head.bias.data[3] += 0.01

    monkeypatch.setattr(torch.onnx, "export", trace_then_drift)
    with pytest.raises(pvinet.PvinetError, match=r"differs from the network by 0\.01"):
        exporting.export(network, exporting.describe("drifted"), path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"the earlier model"]


def test_the_bundled_file_gives_back_its_network():
    assert exporting.largest_difference(exporting.network_from(load_model()), load_model()) < 2e-3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("epochs: 3", "names no data"),
        ("epoch: 3", "epoch: Extra inputs"),
        ("annotated: [{manifest: nowhere.csv}]", "nowhere.csv"),
        ("annotated: [{manifest: x, reading: {decimal: dot}}]", "decimal mark"),
        ("{simulated: [{cohort: rare, patients: 1}], trainer: {strategy: none}}", "Lightning refuses"),
        ("simulated: [{cohort: rare, patients: 1}]", "another config"),
    ],
)
def test_a_bad_config_gets_a_message(text, message, smoke, cli, tmp_path):
    (tmp_path / "bad.yaml").write_text(text)
    done = cli("train", "--config", tmp_path / "bad.yaml", "--out", "smoke")
    assert done.returncode == 2 and message in done.stderr


def test_an_unknown_registered_model_gets_a_message_and_makes_no_database(tracked, tmp_path, monkeypatch):
    with pytest.raises(pvinet.PvinetError, match="Cannot fetch models:/nobody@newest"):
        load_model("models:/nobody@newest")
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    with pytest.raises(pvinet.PvinetError, match="no registry here"):
        load_model("models:/nobody@newest")
    assert not list(tmp_path.iterdir())
