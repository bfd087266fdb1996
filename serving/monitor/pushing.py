"""Samples that a sender pushes over HTTP or a WebSocket."""

import time
from datetime import datetime, timedelta

import numpy as np

from pvinet.errors import PvinetError
from pvinet.recording import Chunk
from rulebased.labels import RATE_HZ
from serving.monitor.bed import Bed
from serving.monitor.limits import LONGEST_JUMP_S, MAX_MESSAGES_PER_S, STALLED_AFTER_S


class Inlet:
    """The way into a bed for pushed samples."""

    def __init__(self, bed: Bed) -> None:
        self.bed = bed
        self._allowance, self._topped_up = float(MAX_MESSAGES_PER_S), time.monotonic()
        self._last_message: float | None = None

    def admits(self) -> bool:
        """Count a message, unless the sender is over its rate."""
        now = time.monotonic()
        allowance = min(self._allowance + (now - self._topped_up) * MAX_MESSAGES_PER_S, MAX_MESSAGES_PER_S)
        self._allowance, self._topped_up = allowance - (allowance >= 1), now
        return allowance >= 1

    def push(self, pressure: np.ndarray, flow: np.ndarray, start: int | None) -> tuple[int, int]:
        """Score samples. Returns how many were new, and the number of the sample that should come next."""
        bed = self.bed
        with bed.lock:
            if bed.ended:
                raise PvinetError(bed.error or f"Bed '{bed.name}' has just been closed.")
            received = bed.pipeline.received
            paused_s = bed.silent_s if self._last_message is None else time.monotonic() - self._last_message
            if start is None:
                # Without numbers, only the wall clock can tell that samples were lost.
                stalled = bed.started and paused_s > STALLED_AFTER_S
                start = received + stalled * max(round(paused_s * RATE_HZ) - len(flow), 0)
            elif start - received > (paused_s + LONGEST_JUMP_S) * RATE_HZ:
                raise PvinetError(f"A start of {start} is over a day ahead. Count from 0; the next is {received}.")
            if len(flow):
                if not bed.started:
                    bed.start(datetime.now().astimezone() - timedelta(seconds=(start + len(flow)) / RATE_HZ))
                bed.take(Chunk(start, pressure, flow))
                self._last_message = time.monotonic()
            return min(len(flow), bed.pipeline.received - received), bed.pipeline.received
