"""Between the torch network and its ONNX file, in both directions."""

import base64
import functools
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch
from onnx import numpy_helper

from pvinet.errors import PvinetError
from pvinet.io.writing.files import replacing
from pvinet.pipeline.cnn import heads
from pvinet.pipeline.cnn.model import INT8_KEY, Model, ModelInfo, has_fast_int8
from rulebased.labels import RATE_HZ
from training import simulator
from training.graph import WEIGHT_PREFIX, Graph
from training.int8 import Int8Graph
from training.network import DELAY_FRAMES, Network

# Logits reach about 30, and float32 sums differ in their last digits between libraries.
_TOLERANCE = 2e-3
# A model goes without int8 if that moves its logits near a decision by more than this, as a root mean square. At an
# even chance that is 2.5 points of probability.
_INT8_TOLERANCE, _NEAR_DECISION = 0.1, 3.0
# The scales of int8 are taken from these patients, one after the other, with many faults and artefacts. What lies
# beyond them is cut off, so the most violent kinds belong here.
_COHORTS = (
    *("neonatal", "neonatal+living", "rare+machine_sensor", "vigorous+living", "starved+living"),
    *("adult", "adult+adult_living", "adult_vigorous", "adult_forceful+adult_living", "adult_living+adult_starved"),
)
_PATIENTS, _STEPS_EACH = 40, 150 * heads.STEPS_PER_BLOCK


def describe(name: str, labels: tuple[str, ...] = heads.CYCLE_HEADS, **details: Any) -> ModelInfo:
    """The metadata of a model with this network's layout."""
    steps = DELAY_FRAMES * heads.STEPS_PER_FRAME + heads.STEPS_PER_BLOCK
    look_ahead_s = {population: steps * samples / RATE_HZ for population, samples in heads.SAMPLES_PER_STEP.items()}
    return ModelInfo(name, DELAY_FRAMES, look_ahead_s, list(labels), **details)


def export(network: Network, info: ModelInfo, path: Path) -> float:
    """Write the model, unless onnxruntime disagrees with torch. Returns their largest difference in a logit."""
    model, metadata = Graph(network.cpu().eval()).model(), info.to_metadata()
    with replacing(path) as scratch:

        def write(**more: str) -> None:
            onnx.helper.set_model_props(model, metadata | more)
            scratch.write_bytes(model.SerializeToString())

        write()
        difference = largest_difference(network, Model(scratch))
        if not difference <= _TOLERANCE:
            raise PvinetError(
                f"The ONNX model differs from the network by {difference:.3g} in a logit, so it was not written. "
                "If training diverged, lower learning_rate; otherwise upgrade torch, onnx and onnxruntime."
            )
        # Only a processor that would run int8 can check it. A run of the first release keeps the numbers that it had.
        for float_stem in (False, True) if network.own_control and has_fast_int8() else ():
            narrow = Int8Graph(network, _varied_steps(), float_stem).model(with_weights=False)
            write(**{INT8_KEY: base64.b64encode(narrow.SerializeToString()).decode()})
            if int8_error(scratch) <= _INT8_TOLERANCE:
                break
            write()
    return difference


def largest_difference(network: Network, model: Model) -> float:
    """Compare torch on a whole batch with the file's float32 graph on uneven pieces of the same signal."""
    with torch.no_grad():
        expected = np.concatenate([logits.ravel() for logits in network(torch.from_numpy(_test_steps())[None])])
    return float(np.abs(_test_logits(Model(model.path)) - expected).max())


def int8_error(path: Path) -> float:
    """How far a file's int8 graph is from its float32 one near a decision: a root mean square, in logits."""
    exact, narrow = (_test_logits(Model(path, arithmetic)) for arithmetic in ("float32", "int8"))
    near = np.minimum(np.abs(exact), np.abs(narrow)) < _NEAR_DECISION
    return float(np.sqrt(np.square(narrow - exact)[near].sum() / max(near.sum(), 1)))


def _test_logits(model: Model) -> np.ndarray:
    memory, pieces = model.blank_memory(), []
    for piece in np.split(_test_steps(), heads.STEPS_PER_BLOCK * np.array([1, 4, 50])):
        *logits, memory = model.run(piece, memory)
        pieces.append(logits)
    return np.concatenate([logits.ravel() for output in zip(*pieces, strict=True) for logits in output])


@functools.cache
def _test_steps() -> np.ndarray:
    infant = simulator.simulate((0, 0, 1), 80, artefacts_per_hour=0)
    return heads.network_input(infant.pressure, infant.flow, "neonatal")


@functools.cache
def _varied_steps() -> np.ndarray:
    steps = []
    for i in range(_PATIENTS):
        cohort = _COHORTS[i % len(_COHORTS)]
        population = "adult" if cohort.startswith("adult") else "neonatal"
        duration_s = _STEPS_EACH * heads.SAMPLES_PER_STEP[population] / RATE_HZ
        patient = simulator.simulate((0, 1, i), duration_s, cohort, artefacts_per_hour=30, faults_per_hour=10)
        own = heads.network_input(patient.pressure, patient.flow, population)
        own[np.isnan(own).any(axis=1)] = 0
        steps.append(np.pad(own, ((0, heads.STEPS_PER_BLOCK), (0, 0))))
    return np.concatenate(steps)


def network_from(model: Model) -> Network:
    """The trainable network inside a model file."""
    graph = onnx.load(model.path).graph
    weights = {tensor.name: torch.tensor(numpy_helper.to_array(tensor)) for tensor in graph.initializer}
    # The first release stored equal tensors once.
    weights |= {
        node.output[0]: weights[node.input[0]]
        for node in graph.node
        if node.op_type == "Identity" and node.input[0] in weights
    }
    try:
        return Network.holding({name.removeprefix(WEIGHT_PREFIX): value for name, value in weights.items()})
    except (KeyError, RuntimeError) as error:
        raise PvinetError(
            f"The weights in {model.path} do not fit pvinet's network. Give the file as pvinet wrote it, not an "
            "optimised or quantised copy."
        ) from error
