"""Running the network over a stream, on this core or the other."""

from concurrent.futures import Executor, Future

import numpy as np

from pvinet.pipeline.cnn.heads import STEPS_PER_BLOCK
from pvinet.pipeline.cnn.model import Model

Logits = list[tuple[np.ndarray, np.ndarray]]

# Steps per call to the network: enough to repay the call, and few enough to take little memory.
_STEPS_PER_CALL = 1500 * STEPS_PER_BLOCK
_WORTH_A_THREAD = 200 * STEPS_PER_BLOCK


class Inference:
    """Steps in; step and frame logits out, in pieces.

    Many steps are left to the `other_core`, if there is one, and their logits come with the next call. The network then
    works on one chunk while the rest of the pipeline works on the one before. No bit changes.
    """

    def __init__(self, model: Model, other_core: Executor | None) -> None:
        self._model, self._other_core = model, other_core
        self._memory = model.blank_memory()
        self._coming: Future[Logits] | None = None

    def push(self, steps: np.ndarray, last: bool = False) -> Logits:
        """After the `last` steps, nothing is held back."""
        earlier, self._coming = self._coming.result() if self._coming else [], None
        if last or not self._other_core or len(steps) < _WORTH_A_THREAD:
            return earlier + self._run(steps)
        self._coming = self._other_core.submit(self._run, steps)
        return earlier

    def _run(self, steps: np.ndarray) -> Logits:
        logits = []
        for at in range(0, len(steps), _STEPS_PER_CALL):
            step_logits, frame_logits, self._memory = self._model.run(steps[at : at + _STEPS_PER_CALL], self._memory)
            logits.append((step_logits, frame_logits))
        return logits
