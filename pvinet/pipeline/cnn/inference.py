"""Running the network over a stream."""

import numpy as np

from pvinet.pipeline.cnn.heads import STEPS_PER_BLOCK
from pvinet.pipeline.cnn.model import Model

Logits = list[tuple[np.ndarray, np.ndarray]]

# Steps per call to the network: enough to repay the call, and few enough to take little memory.
_STEPS_PER_CALL = 1500 * STEPS_PER_BLOCK


class Inference:
    """Steps in; step and frame logits out, in pieces."""

    def __init__(self, model: Model) -> None:
        self._model, self._memory = model, model.blank_memory()

    def push(self, steps: np.ndarray) -> Logits:
        logits = []
        for at in range(0, len(steps), _STEPS_PER_CALL):
            step_logits, frame_logits, self._memory = self._model.run(steps[at : at + _STEPS_PER_CALL], self._memory)
            logits.append((step_logits, frame_logits))
        return logits
