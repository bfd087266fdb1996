import pytest

from pvinet.annotated_set import read_manifest
from training.simulator import load_cohort
from training.simulator.writing import write_set


@pytest.fixture(scope="session")
def lab(tmp_path_factory):
    return tmp_path_factory.mktemp("lab")


@pytest.fixture
def tracked(lab, monkeypatch):
    """Work in a folder whose MLflow database all tests share, as making one takes seconds. Gives its client."""
    from pvinet.pipeline.cnn.registry import mlflow_client

    monkeypatch.chdir(lab)
    # MLflow writes this variable, and monkeypatch restores only what it has set.
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "")
    return mlflow_client()


@pytest.fixture(scope="session")
def ward(tmp_path_factory):
    """The entries of six fully labelled simulated patients."""
    cohort = load_cohort("neonatal").with_parameters({"artefacts_per_hour": 0, "mode": "SIPPV"})
    return read_manifest(write_set(tmp_path_factory.mktemp("ward"), cohort, 6, 30, seed=7))
