"""`pvinet`, or a Dask worker's preload, with a fault just before the tables of the recording `b` are put in place.

FAULT is `stall`, `die once` or `die`. The process that meets it writes its id to the file FAULT_MARK.
"""

import os
import signal
import time
from pathlib import Path


def replace(scratch, target):
    fault, mark = os.environ["FAULT"], Path(os.environ["FAULT_MARK"])
    if "b" in Path(target).parts[-4:] and not (fault == "die once" and mark.exists()):
        mark.write_text(str(os.getpid()))
        while fault == "stall":
            time.sleep(0.05)
        os.kill(os.getpid(), signal.SIGKILL)
    os.replace(scratch, target)  # noqa: PTH105 (this stands in for Path.replace)
    return Path(target)


if "FAULT" in os.environ:
    Path.replace = replace

if __name__ == "__main__":
    from pvinet.cli.main import main

    main()
