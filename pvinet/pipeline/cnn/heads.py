"""What goes into the network and what comes out. Training and scoring share this, so they cannot drift apart.

Adults are played three times as fast with a twelfth of the flow, which makes them look like newborns: one set of
weights serves both, and evidence on adult recordings is evidence on the weights that newborns get.
"""

import numpy as np

from rulebased.labels import CONDITIONS, INTERACTIONS, PHASES, PRESSURE_STATES

# The network reads blocks of frames of steps. A step is one sample for newborns and three for adults.
STEPS_PER_FRAME = 5
FRAMES_PER_BLOCK = 4
STEPS_PER_BLOCK = STEPS_PER_FRAME * FRAMES_PER_BLOCK
SAMPLES_PER_STEP = {"neonatal": 1, "adult": 3}
FLOW_DIVISOR = {"neonatal": 1.0, "adult": 12.0}

INPUTS = ("pressure", "flow", "present", "adult")

# One output per step. `breath` is the inspiration of any cycle; `inflation` says whether the ventilator delivers it.
STEP_HEADS = ("breath", "inflation", "effort", *PHASES, *PRESSURE_STATES)
BREATH, INFLATION, EFFORT = range(3)
PHASE_COLUMNS = slice(3, 7)
PRESSURE_COLUMNS = slice(7, 11)

# One output per frame: muscle pressure, the heads that mark stretches of time, then those that label a cycle.
# A fine-tuned model's own classes follow the last.
SPAN_HEADS = ("artefact", "hfov", *CONDITIONS)
CYCLE_HEADS = ("triggered", *INTERACTIONS)
SPAN_COLUMNS = slice(1, 1 + len(SPAN_HEADS))
CYCLE_COLUMNS = slice(SPAN_COLUMNS.stop, None)

# The muscle head gives asinh(pressure / this), so that weak efforts count as much as strong ones.
MUSCLE_SCALE_MBAR = 3.0


def network_input(pressure: np.ndarray, flow: np.ndarray, population: str) -> np.ndarray:
    """Steps by `INPUTS`, from signals at 100 Hz without gaps. Samples short of a whole step are left out."""
    per_step = SAMPLES_PER_STEP[population]
    length = len(pressure) // per_step * per_step
    steps = np.empty((length // per_step, len(INPUTS)), np.float32)
    for column, (signal, divisor) in enumerate(((pressure, 1.0), (flow, FLOW_DIVISOR[population]))):
        steps[:, column] = sum(signal[i:length:per_step] for i in range(per_step)) / (per_step * divisor)
    steps[:, 2] = 1
    steps[:, 3] = population == "adult"
    return steps


def inner_frames(
    starts: np.ndarray, ends: np.ndarray, population: str, fine: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The frames over which each cycle's heads are pooled: all but its edges, where a neighbour's evidence may show.

    `fine` frames are those of `views`, which have the same number of samples in every population.
    """
    edge = SAMPLES_PER_STEP[population] if fine else 1
    per_frame = STEPS_PER_FRAME * SAMPLES_PER_STEP[population] // edge
    first, last = (starts + per_frame // 2) // per_frame, (ends + per_frame // 2) // per_frame
    trim = edge * (last - first > 2 * edge)
    first = np.minimum(first + trim, (ends - 1) // per_frame)
    return first, np.maximum(last - trim, first + 1)
