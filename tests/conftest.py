import gc
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# No command may leave a compiler running beside the tests.
os.environ["PVINET_BACKGROUND_COMPILE"] = "0"
# As in the command line. With torch and MLflow loaded, each full collection takes long.
gc.set_threshold(50_000)
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The slowest files go first, so that the test processes end together."""
    items.sort(key=lambda item: item.path.parent.name != "training" and item.path.name != "test_floors.py")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of real recordings. Their licences keep them out of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real reference recordings (../shared/data) are not on this machine")
    return folder


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run a command in this process, which spares the imports. Gives returncode, stdout and stderr."""
    from pvinet.cli.main import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["pvinet", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return subprocess.CompletedProcess(arguments, ended.value.code or 0, *capsys.readouterr())

    return run
