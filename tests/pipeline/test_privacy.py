import os

from pvinet.pipeline.cnn.model import open_session
from pvinet.resources import BUNDLED_MODEL


def test_the_network_runs_with_onnxruntime_s_telemetry_off(monkeypatch):
    monkeypatch.delenv("ORT_DISABLE_TELEMETRY", raising=False)
    open_session(BUNDLED_MODEL.read_bytes(), optimise=False)
    assert os.environ["ORT_DISABLE_TELEMETRY"] == "1"
