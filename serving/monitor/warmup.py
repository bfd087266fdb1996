"""Loading all compiled code before the first patient's sample, so that no chunk has to wait for it."""

import ctypes
import gc
import mmap
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np

from pvinet.io.formats.decoder import TextDecoder
from pvinet.options import ReadOptions
from pvinet.pipeline.scorer import Scorer
from pvinet.pipeline.streaming import Pipeline
from pvinet.resources import example_path
from rulebased.kernels import use_compiled

# Half a minute of the example.
_BYTES = 60_000
_FILES = 4096


def warm_up(scorer: Scorer) -> None:
    """Take a few breaths through every step, in chunks both small and large."""
    use_compiled()
    decoder, pipeline = TextDecoder(ReadOptions(), strict=False, in_bulk=True), Pipeline(scorer)
    signals = []
    with example_path().open("rb") as file:
        for size in (*[400] * 25, _BYTES, *[400] * 25):
            for run in decoder.feed(file.read(size)):
                pipeline.push(*run.samples)
                signals.append(run.samples)
    pipeline.skip(1000)
    pipeline.finish()
    # The other detector gives a second opinion when trust is judged.
    other = Pipeline(scorer.other)
    other.push(*np.concatenate(signals, axis=1))
    other.finish()
    _release_compiler()


def freeze_libraries() -> None:
    """The libraries' objects live for ever, and looking through them would make each full collection a 100 ms pause."""
    gc.collect()
    gc.freeze()
    # Short commands collect seldom. A monitor would hold megabytes of garbage that way, and then pause over it.
    gc.set_threshold(700)


def allow_many_files() -> None:
    """A bed keeps six files open, and a process may start with room for only 256."""
    if sys.platform != "win32":
        import resource

        now, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= now < _FILES:
            resource.setrlimit(resource.RLIMIT_NOFILE, (min(_FILES, most) if most >= 0 else _FILES, most))


def _release_compiler() -> None:
    """Give back the 30 MB of LLVM's own code, which has done its work. If it is called again, it is read again."""
    if sys.platform != "linux":
        return
    with suppress(OSError):
        for line in Path("/proc/self/maps").read_bytes().splitlines():
            addresses, permissions, *_, name = line.split()
            # Only code is sure to be the same as in its file.
            if permissions == b"r-xp" and name.endswith(b"/libllvmlite.so"):
                start, end = (int(address, 16) for address in addresses.split(b"-"))
                ctypes.CDLL(None).madvise(ctypes.c_void_p(start), ctypes.c_size_t(end - start), mmap.MADV_DONTNEED)
