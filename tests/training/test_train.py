"""`pvinet train` and `export`, from a config to a registered model."""

import multiprocessing
import os
import runpy
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import httpx
import pytest
import torch
import yaml

import pvinet
from pvinet.annotated_set import write_annotations, write_manifest
from pvinet.pipeline.cnn.model import Model, has_fast_int8, load_model
from pvinet.pipeline.cnn.registry import mlflow_client
from training import export as exporting
from training.module import Learner
from training.network import Network

TINY = {"epochs": 2, "batches_per_epoch": 4, "batch_frames": 800, "channels": 8}
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="forks, and names Linux's loopback interface")


@contextmanager
def forked(*arguments, dies_at_step=None, **environment):
    """`python -m pvinet` in a fork, which spares the imports. It ends with the block, and its children with it."""

    def die(learner, *_):
        if learner.global_step == dies_at_step:
            os.kill(os.getpid(), signal.SIGKILL)

    def run():
        os.setsid()
        os.environ.update(environment)
        torch.set_num_threads(1)  # a pool of threads does not survive a fork
        Learner.on_train_batch_start, sys.argv = die, ["pvinet", *arguments]
        runpy.run_module("pvinet", run_name="__main__", alter_sys=True)

    process = multiprocessing.get_context("fork").Process(target=run)
    process.start()
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


def exit_code(process):
    process.join(900)
    return process.exitcode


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


@on_linux
def test_a_killed_run_resumes_and_ends_where_an_unbroken_one_does(smoke, tracked, cli):
    arguments = ["train", "--config", "smoke", "--out", "killed"]
    with forked(*arguments, dies_at_step=11) as training:
        assert exit_code(training) == -signal.SIGKILL
    assert not Path("killed/model.onnx").exists()
    assert cli(*arguments).returncode == 0
    resumed = load_model("killed/model.onnx")
    history = tracked.get_metric_history(resumed.info.mlflow_run_id, "loss/training")
    assert [point.step for point in history] == [7, 15]
    weights = (exporting.network_from(model).state_dict() for model in (resumed, smoke))
    torch.testing.assert_close(*weights, atol=1e-4, rtol=0)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return str(free.getsockname()[1])


@pytest.fixture
def mlflow_server(tmp_path, monkeypatch):
    """Work in an empty folder, tracked by a real `mlflow server`. Gives its client."""
    port = free_port()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    monkeypatch.setenv("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    flags = ["--host", "127.0.0.1", "--port", port, "--workers", "1", "--backend-store-uri", "sqlite:///server.db"]
    server = subprocess.Popen([sys.executable, "-m", "mlflow", "server", *flags], start_new_session=True)
    try:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
        wait_for(f"http://127.0.0.1:{port}", server)
        yield mlflow_client()
    finally:
        with suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGKILL)
        server.wait()


def wait_for(address, server):
    deadline = time.monotonic() + 900
    while server.poll() is None and time.monotonic() < deadline:
        try:
            return httpx.get(f"{address}/health", trust_env=False, timeout=60).raise_for_status()
        except httpx.TransportError:
            time.sleep(1)
    pytest.fail("mlflow server did not start")


@on_linux
def test_two_processes_train_against_an_mlflow_server_and_resume_after_a_kill(ward, mlflow_server, monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    config = {
        **TINY,
        "name": "shared",
        "annotated": [{"manifest": str(ward[0].recording.parent)}],
        "trainer": {"accelerator": "cpu", "devices": 2, "strategy": "ddp"},
    }
    Path("ddp.yaml").write_text(yaml.safe_dump(config))
    arguments, meeting = ["train", "--config", "ddp.yaml", "--out", "run"], {"MASTER_PORT": free_port()}
    # Started from outside, as on a cluster, and killed in the second epoch.
    with ExitStack() as stack:
        ranks = [stack.enter_context(forked(*arguments, dies_at_step=3, LOCAL_RANK=rank, **meeting)) for rank in "01"]
        assert -signal.SIGKILL in [exit_code(rank) for rank in ranks]
    # The two share each epoch's four batches.
    assert torch.load("run/last.ckpt")["global_step"] == 2
    # This time Lightning starts the second process.
    with forked(*arguments) as training:
        assert exit_code(training) == 0
    assert torch.load("run/last.ckpt")["global_step"] == 4

    model = load_model("models:/shared@newest")
    (run,) = mlflow_server.search_runs([mlflow_server.get_experiment_by_name("pvinet").experiment_id])
    assert (run.info.run_id, run.info.status) == (model.info.mlflow_run_id, "FINISHED")
    assert [point.step for point in mlflow_server.get_metric_history(run.info.run_id, "loss/training")] == [1, 3]
    assert run.info.artifact_uri.startswith("mlflow-artifacts:")
    assert model.version == load_model("run/model.onnx").version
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


def test_the_second_round_goes_on_from_the_first(tracked, cli, tmp_path):
    patients = [{"cohort": "rare", "patients": 2, "seconds": 10}]
    first = {"simulated": patients, "epochs": 1, "seed": 5}
    config = {**TINY, "name": "twice", "pretraining": first, "learning_rate": 1e-9, "simulated": [patients, *patients]}
    (tmp_path / "twice.yaml").write_text(yaml.safe_dump(config))
    assert cli("train", "--config", tmp_path / "twice.yaml", "--out", tmp_path / "run").returncode == 0
    before, after = (load_model(f"models:/{name}@newest") for name in ("twice-pretrained", "twice"))
    assert [len(model.info.training_config["simulated"]) for model in (before, after)] == [1, 2]
    torch.testing.assert_close(*(exporting.network_from(model).stem.weight for model in (before, after)))


def test_export_refuses_a_model_that_differs_from_its_network(tmp_path, monkeypatch):
    network, path, build = Network(8), tmp_path / "model.onnx", exporting.Graph.model
    path.write_bytes(b"the earlier model")

    def build_then_drift(graph):
        model = build(graph)
        network.frame_head.bias.data[3] += 0.01
        return model

    monkeypatch.setattr(exporting.Graph, "model", build_then_drift)
    with pytest.raises(pvinet.PvinetError, match=r"differs from the network by 0\.01"):
        exporting.export(network, exporting.describe("drifted"), path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"the earlier model"]


def test_the_bundled_file_gives_back_its_network():
    assert exporting.largest_difference(exporting.network_from(load_model()), load_model()) < 2e-3


@pytest.mark.parametrize("own_control", [False, True])
def test_every_weight_comes_back_from_a_file(tmp_path, own_control):
    network, path = Network(8, own_control=own_control), tmp_path / "model.onnx"
    exporting.export(network, exporting.describe("random"), path)
    torch.testing.assert_close(
        exporting.network_from(load_model(path)).state_dict(), network.state_dict(), rtol=0, atol=0
    )


@pytest.mark.skipif(not has_fast_int8(), reason="int8 needs a processor with AVX-512 VNNI")
def test_int8_is_left_out_where_it_would_cost_accuracy(tmp_path):
    network, path = exporting.network_from(load_model()), tmp_path / "model.onnx"
    assert 0 < exporting.int8_error(load_model().path) < 0.1
    # One huge channel that nothing reads is harmless in float32, but leaves the others only a few levels.
    with torch.no_grad():
        network.shift.bias[0] += 2000
        for layer in (*(layer.convolution for layer in network.late), network.neck):
            layer.weight[:, :: network.neck.in_features] = 0
    exporting.export(network, exporting.describe("lopsided"), path)
    assert Model(path, "int8").arithmetic == "float32"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("epochs: 3", "names no data"),
        ("epoch: 3", "epoch: Extra inputs"),
        ("{annotated: [{manifest: x}], pretraining: {epochs: 1, simulated: [{cohort: rare, patients: 1}]}}", "forget"),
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
