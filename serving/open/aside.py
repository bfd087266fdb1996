"""Work on days of signal gets a process of its own, because libraries seldom give back the memory that they took."""

import multiprocessing
import signal
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, TypeVar

from pvinet.errors import PvinetError

Answer = TypeVar("Answer")

# Below this, the seconds that a process takes to start are the greater evil.
_HEAVY_BYTES = 50_000_000
_POLL_S = 0.1


def is_heavy(files: Iterable[Path]) -> bool:
    return sum(path.stat().st_size for path in files) > _HEAVY_BYTES


def aside(heavy: bool, work: Callable[..., Answer], *arguments: Any, **contact: Any) -> Answer:
    """`work(*arguments, **contact)`, in a new process if it is heavy.

    `contact` is empty, or has `tell`, a function that the work calls with its news, and `stop`, an event that ends it.
    """
    if not heavy:
        return work(*arguments, **contact)
    context = multiprocessing.get_context("spawn")
    pipe, far_end = context.Pipe()
    process = context.Process(target=_serve, args=(far_end, work, arguments, bool(contact)))
    process.start()
    far_end.close()
    try:
        while True:
            while not pipe.poll(_POLL_S):
                _pass_on_stop(pipe, contact)
            kind, content = pipe.recv()
            if kind != "news":
                break
            contact["tell"](*content)
            _pass_on_stop(pipe, contact)
    except (EOFError, OSError):
        raise PvinetError(
            "A process of pvinet's died. If memory ran out, close other programs and try again."
        ) from None
    finally:
        pipe.close()
        process.join()
    if kind == "error":
        raise content
    return content


def _pass_on_stop(pipe: Connection, contact: dict[str, Any]) -> None:
    if "stop" in contact and contact["stop"].is_set():
        del contact["stop"]
        with suppress(OSError):  # it has just ended
            pipe.send("stop")


def _serve(pipe: Connection, work: Callable[..., object], arguments: tuple[Any, ...], in_contact: bool) -> None:
    # Ctrl-C is for the server, which passes it on as a stop. So is the server's death.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    stop = threading.Event()

    def listen() -> None:
        with suppress(EOFError, OSError):
            pipe.recv()
        stop.set()

    threading.Thread(target=listen, daemon=True).start()
    contact = {"tell": lambda *news: pipe.send(("news", news)), "stop": stop} if in_contact else {}
    with suppress(OSError):
        try:
            pipe.send(("answer", work(*arguments, **contact)))
        except Exception as error:
            pipe.send(("error", error))
