"""Two ways to run jobs, which give the same files: local processes and a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection, wait

from pvinet.errors import PvinetError
from serving.batch.jobs import Job, Outcome, run_job

Outcomes = Generator[tuple[Job, Outcome], None, None]

# A process that dies once may have been unlucky. One that dies twice on the same recording will again.
_ATTEMPTS = 2
_CONNECT_S = 10
_UNWIND_S = 10
# How often a request to stop is looked for.
_LOOK_S = 0.2
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "POLARS_MAX_THREADS")
_DIED = "The worker died each time that it took this recording. If memory ran out, score fewer at once."


def run_locally(
    jobs: Sequence[Job], processes: int | None, on_progress: Callable[[Job, float], None], stop: threading.Event
) -> Outcomes:
    """Outcomes as they come. Python's own pools hang or give up all jobs when one process dies, so this has its own."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    waiting, deaths = deque(jobs), Counter[int]()
    idle: list[_Worker] = []
    busy: dict[object, tuple[_Worker, Job]] = {}
    try:
        while (waiting or busy) and not stop.is_set():
            while waiting and len(busy) < (processes or cores):
                worker, job = idle.pop() if idle else _Worker(), waiting.popleft()
                busy[worker.pipe] = worker, job
                with suppress(OSError):  # a dead worker shows when its answer is read
                    worker.pipe.send(job)
            for pipe in wait([worker.pipe for worker, _ in busy.values()], _LOOK_S):
                worker, job = busy[pipe]
                outcome = worker.answer()
                if isinstance(outcome, float):
                    on_progress(job, outcome)
                    continue
                del busy[pipe]
                if outcome is not None:
                    idle.append(worker)
                    yield job, outcome
                    continue
                deaths[id(job)] += 1
                if deaths[id(job)] < _ATTEMPTS:
                    waiting.append(job)
                else:
                    yield job, Outcome(error=_DIED)
    finally:
        for worker in [*idle, *(worker for worker, _ in busy.values())]:
            worker.stop()


class _Worker:
    """A process that takes one job at a time through a pipe."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end,), daemon=True)
        # Ctrl-C is for the parent, which then stops its workers. They inherit this, so it holds while they start.
        with ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():  # no other may set a handler
                stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.SIG_IGN))
            self._process.start()
        far_end.close()

    def answer(self) -> Outcome | float | None:
        """The share of its job that is done, the outcome, or None if it died."""
        try:
            return self.pipe.recv()
        except (EOFError, OSError):
            self.stop()
            return None

    def stop(self) -> None:
        self._process.terminate()
        self._process.join(_UNWIND_S)
        self._process.kill()
        self._process.join()
        self.pipe.close()


def _serve(pipe: Connection) -> None:
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Windows it is not inherited
    signal.signal(signal.SIGTERM, _unwind)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            pipe.send(run_job(pipe.recv(), lambda share: pipe.send(float(share))))


def _unwind(*_: object) -> None:
    """Leave by an exception, so that unfinished files are removed. A second signal must not interrupt that."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    sys.exit(1)


def _end_with_parent() -> None:
    """Otherwise the workers of a killed batch would write on, beside those of its rerun."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)


def run_on_dask(jobs: Sequence[Job], address: str) -> Outcomes:
    """Outcomes as they come. The scheduler gives the job of a lost worker to another."""
    from distributed import Client, KilledWorker, as_completed

    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        _check_address(address)
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise PvinetError(
            f"No Dask scheduler answers at '{address}' ({error}). Give the address that `dask scheduler` prints."
        ) from None
    with client:
        if not client.nthreads():
            print(f"Waiting for a worker. Start one with: dask worker {address} --nthreads 1", file=sys.stderr)
        futures = {client.submit(run_job, job, pure=False): job for job in jobs}
        for future in as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = Outcome(error=_DIED)
            except Exception as error:  # `run_job` catches its own, so this is the cluster's
                cause = f"{type(error).__name__}: {error}"
                outcome = Outcome(error=f"The cluster lost the job ({cause}). Check that it runs and has pvinet.")
            yield futures[future], outcome


def _check_address(address: str) -> None:
    """A client that fails for these causes hangs as it is collected, and then prints a traceback."""
    from distributed import Security
    from distributed.comm import get_address_host_port, parse_address

    scheme = parse_address(address)[0]
    if scheme not in ("tcp", "tls"):
        raise ValueError("it must start with tcp:// or tls://")
    if not 0 < get_address_host_port(address)[1] < 2**16:
        raise ValueError("there is no such port")
    if scheme == "tls" and Security().get_connection_args("client")["ssl_context"] is None:
        raise ValueError("Dask's configuration names no TLS certificates")
