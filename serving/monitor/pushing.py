"""Samples that a sender pushes over HTTP or a WebSocket.

A sender's numbers go back both when it repeats samples and when it has been restarted. The values tell which.
"""

import time
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from pvinet.errors import PvinetError
from pvinet.io.table.grid import CLOCK_SET_GAP_S
from pvinet.recording import Chunk
from rulebased.labels import RATE_HZ
from serving.monitor.bed import Bed
from serving.monitor.limits import LONGEST_JUMP_S, MAX_MESSAGES_PER_S, STALE_AFTER_S, STALLED_AFTER_S
from serving.monitor.view import KEPT_S

# A second of breathing is never the same twice.
_OPENING_SAMPLES = RATE_HZ
# A sender's buffer may hold fewer digits than it first sent.
_SAME_WITHIN = 0.011
# A sender that repeats its buffer hurries. One that goes no faster than this many times real time is live.
_FASTEST_LIVE = 1.5
_ONLY_NULL = "The sender sends only null. Check its link to the ventilator."


class Taken(NamedTuple):
    """How many samples were new, and the sender's number for the one that should come next."""

    accepted: int
    next: int
    note: str | None


class Inlet:
    """The way into a bed for pushed samples."""

    def __init__(self, bed: Bed) -> None:
        self.bed = bed
        self._allowance, self._topped_up = float(MAX_MESSAGES_PER_S), time.monotonic()
        self._last_new: float | None = None
        state = bed.archive.state if bed.archive else None
        self._offset = state.sender_offset if state else 0
        self._opening = np.array(state.sender_opening if state else [], float).reshape(2, -1)
        # How a sender with other samples would go on, and when and where repeats began that could not be checked.
        self._other_next: int | None = None
        self._unchecked: tuple[float, int] | None = None

    def admits(self) -> bool:
        """Count a message, unless the sender is over its rate."""
        now = time.monotonic()
        allowance = min(self._allowance + (now - self._topped_up) * MAX_MESSAGES_PER_S, MAX_MESSAGES_PER_S)
        self._allowance, self._topped_up = allowance - (allowance >= 1), now
        return allowance >= 1

    def push(self, pressure: np.ndarray, flow: np.ndarray, start: int | None) -> Taken:
        """Score those of the samples that are new."""
        bed, signals, note = self.bed, np.array([pressure, flow]), None
        with bed.lock:
            if bed.ended:
                raise PvinetError(bed.error or bed.source.trouble or f"Bed '{bed.name}' has just been closed.")
            received = bed.pipeline.received
            following = received - self._offset
            paused_s = bed.silent_s if self._last_new is None else time.monotonic() - self._last_new
            missed = max(round(paused_s * RATE_HZ) - len(flow), 0)
            if start is None:
                # Without numbers, only the wall clock can tell that samples were lost.
                start = following + missed * (bed.started and paused_s > STALLED_AFTER_S)
            elif start - following > (paused_s + LONGEST_JUMP_S) * RATE_HZ:
                raise PvinetError(f"A start of {start} is over a day ahead. Count from 0; the next is {following}.")
            elif start < following and len(flow) and self._are_other(signals, start):
                self._count_afresh(start, len(flow), paused_s, received + max(missed, round(CLOCK_SET_GAP_S * RATE_HZ)))
                note = f"These are not the samples that had the numbers from {start}, so they follow after a gap."
            if len(flow):
                self._take(signals, start)
            accepted = min(len(flow), bed.pipeline.received - received)
            if accepted:
                self._last_new, self._unchecked = time.monotonic(), None
                has_values = np.isfinite(pressure + flow).any()
                bed.source.trouble = None if has_values or bed.silent_s < STALE_AFTER_S else _ONLY_NULL
            elif len(flow) and bed.silent_s > STALE_AFTER_S:
                note = bed.source.trouble = f"The sender repeats samples that the bed has. The next is {following}."
            return Taken(accepted, bed.pipeline.received - self._offset, note or bed.unsaved)

    def _take(self, signals: np.ndarray, start: int) -> None:
        bed, first = self.bed, start + self._offset
        if not bed.started:
            bed.start(datetime.now().astimezone() - timedelta(seconds=(first + signals.shape[1]) / RATE_HZ))
        known = self._opening.shape[1]
        if start <= known < min(_OPENING_SAMPLES, start + signals.shape[1]):
            self._opening = np.hstack([self._opening, signals[:, known - start : _OPENING_SAMPLES - start]])
            self._remember()
        if bed.source.trouble and first > bed.pipeline.received:
            bed.causes.next_gap = bed.causes.next_gap or bed.source.trouble
        bed.take(Chunk(first, *signals))

    def _are_other(self, signals: np.ndarray, start: int) -> bool:
        """Whether samples under numbers that the bed has had are not the same ones."""
        latest = self.bed.view.signals(KEPT_S)
        for first, known in ((0, self._opening), (latest.start - self._offset, np.array(latest[1:]))):
            low, high = max(start, first), min(start + signals.shape[1], first + known.shape[1])
            if low < high:
                apart = np.abs(signals[:, low - start : high - start] - known[:, low - first : high - first])
                if np.isfinite(apart).any():
                    return bool((apart > _SAME_WITHIN).any())
        # They are too old to be compared.
        began, first = self._unchecked = self._unchecked or (time.monotonic(), start)
        elapsed_s = time.monotonic() - began
        is_live = elapsed_s > STALLED_AFTER_S and 0 < start - first < _FASTEST_LIVE * elapsed_s * RATE_HZ
        return is_live or start == self._other_next

    def _count_afresh(self, start: int, length: int, paused_s: float, place: int) -> None:
        """Put a restarted sender's sample `start` at the bed's sample `place`."""
        if paused_s < STALE_AFTER_S:
            # The sender so far may well be alive, and then this is another patient.
            self._other_next = start + length
            raise PvinetError(
                f"This bed has other samples under the numbers from {start}. Two senders cannot share a bed. "
                f"A restarted one is taken once the bed has had no samples for {STALE_AFTER_S:g} s."
            )
        self._offset, self._opening, self._other_next = place - start, np.empty((2, 0)), None
        self.bed.causes.next_gap = "The sender was restarted."
        self._remember()

    def _remember(self) -> None:
        if self.bed.archive:
            opening = np.where(np.isnan(self._opening), None, self._opening).tolist()  # type: ignore[call-overload]
            self.bed.archive.remember(sender_offset=self._offset, sender_opening=opening)
