"""Wall time and peak memory of a whole process.

A child starts with its parent's peak memory as its own, and the benchmark is large. So `timed` runs this file as a
small process in between, which is why it imports only the standard library.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple


class Timing(NamedTuple):
    wall_s: float
    peak_mb: float


def timed(command: Sequence[str | Path], environment: Mapping[str, str] | None = None) -> Timing:
    """Run a command, with these variables added to the environment. Raises `CalledProcessError` if it fails."""
    watcher = [sys.executable, "-I", "-S", __file__, *map(str, command)]
    done = subprocess.run(
        watcher, env={**os.environ, **(environment or {})}, capture_output=True, text=True, check=True
    )
    return Timing(*json.loads(done.stdout))


def _watch(command: Sequence[str]) -> int:
    import resource

    start = time.perf_counter()
    code = subprocess.call(command, stdout=subprocess.DEVNULL)
    wall_s = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps([wall_s, peak / 1e6]))
    return code


if __name__ == "__main__":
    sys.exit(_watch(sys.argv[1:]))
