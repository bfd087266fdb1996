"""Running the network over many steps, on one core or two."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from pvinet.pipeline.cnn.heads import STEPS_PER_BLOCK
from pvinet.pipeline.cnn.model import Model

Memory = list[np.ndarray]
Logits = list[tuple[np.ndarray, np.ndarray]]

# Steps per call to the network: few enough for its layers to stay in the processor's cache.
_STEPS_PER_CALL = 400 * STEPS_PER_BLOCK
# Longer than the network remembers.
_WARM_UP = 560 * STEPS_PER_BLOCK


def infer(model: Model, steps: np.ndarray, memory: Memory, threads: int) -> tuple[Logits, Memory]:
    """Step and frame logits in pieces, and the memory after them. The number of threads changes no bit of either.

    The layers are too small to share between cores, so a second core takes the second half of the steps. It starts a
    little early, on a blank memory, and its work is used only if it then remembers just what the first core does.
    """
    if threads == 1 or len(steps) < 2 * _WARM_UP:
        return _in_order(model, steps, memory)
    middle = (len(steps) + _WARM_UP) // (2 * STEPS_PER_BLOCK) * STEPS_PER_BLOCK

    def second_half() -> tuple[Memory, Logits, Memory]:
        _, warm = _in_order(model, steps[middle - _WARM_UP : middle], model.blank_memory())
        return warm, *_in_order(model, steps[middle:], warm)

    with ThreadPoolExecutor(1) as other_core:
        coming = other_core.submit(second_half)
        first, memory = _in_order(model, steps[:middle], memory)
        warm, second, last = coming.result()
    if not all(map(np.array_equal, memory, warm)):
        second, last = _in_order(model, steps[middle:], memory)
    return first + second, last


def _in_order(model: Model, steps: np.ndarray, memory: Memory) -> tuple[Logits, Memory]:
    logits = []
    for at in range(0, len(steps), _STEPS_PER_CALL):
        step_logits, frame_logits, memory = model.run(steps[at : at + _STEPS_PER_CALL], memory)
        logits.append((step_logits, frame_logits))
    return logits, memory
