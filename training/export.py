"""Between the torch network and its ONNX file, in both directions."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch
from onnx import numpy_helper

from pvinet.errors import PvinetError
from pvinet.io.writing.files import replacing
from pvinet.pipeline.cnn import heads
from pvinet.pipeline.cnn.model import Model, ModelInfo
from rulebased.labels import RATE_HZ
from training import simulator
from training.network import DELAY_FRAMES, Memory, Network

# Logits reach about 30, and float32 sums differ in their last digits between libraries.
_TOLERANCE = 2e-3


def describe(name: str, labels: tuple[str, ...] = heads.CYCLE_HEADS, **details: Any) -> ModelInfo:
    """The metadata of a model with this network's layout."""
    steps = DELAY_FRAMES * heads.STEPS_PER_FRAME + heads.STEPS_PER_BLOCK
    look_ahead_s = {population: steps * samples / RATE_HZ for population, samples in heads.SAMPLES_PER_STEP.items()}
    return ModelInfo(name, DELAY_FRAMES, look_ahead_s, list(labels), **details)


class _Streaming(torch.nn.Module):
    def __init__(self, network: Network) -> None:
        super().__init__()
        self.network = network

    def forward(self, steps: torch.Tensor, *before: torch.Tensor) -> tuple[torch.Tensor, ...]:
        memory = Memory(before)
        return (*self.network(steps, memory), *memory.after)


def export(network: Network, info: ModelInfo, path: Path) -> float:
    """Write the model, unless onnxruntime disagrees with torch. Returns their largest difference in a logit."""
    streaming = _Streaming(network.cpu().eval())
    steps = torch.zeros(8 * heads.STEPS_PER_BLOCK, len(heads.INPUTS))
    with torch.no_grad():
        memory = streaming(steps)[2:]
    written = io.BytesIO()
    with warnings.catch_warnings():
        # The tracing exporter is deprecated, but it keeps the weights' names and takes a second rather than twenty.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            streaming,
            (steps, *memory),
            written,  # type: ignore[arg-type]  # the tracing exporter takes a buffer
            input_names=["steps", *(f"memory_{i}" for i in range(len(memory)))],
            output_names=["step_logits", "frame_logits", *(f"next_memory_{i}" for i in range(len(memory)))],
            dynamic_axes={"steps": {0: "steps"}, "step_logits": {0: "steps"}, "frame_logits": {0: "frames"}},
            opset_version=17,
            dynamo=False,
        )
    model = onnx.load_from_string(written.getvalue())
    onnx.helper.set_model_props(model, info.to_metadata())
    with replacing(path) as scratch:
        scratch.write_bytes(model.SerializeToString())
        difference = largest_difference(network, Model(scratch))
        if not difference <= _TOLERANCE:
            raise PvinetError(
                f"The ONNX model differs from the network by {difference:.3g} in a logit, so it was not written. "
                "If training diverged, lower learning_rate; otherwise upgrade torch, onnx and onnxruntime."
            )
    return difference


def largest_difference(network: Network, model: Model) -> float:
    """Compare torch on a whole batch with onnxruntime on uneven pieces of the same signal."""
    infant = simulator.simulate((0, 0, 1), 80, artefacts_per_hour=0)
    steps = heads.network_input(infant.pressure, infant.flow, "neonatal")
    with torch.no_grad():
        expected = [logits[0].numpy() for logits in network(torch.from_numpy(steps)[None])]
    memory, pieces = model.blank_memory(), []
    for piece in np.split(steps, heads.STEPS_PER_BLOCK * np.array([1, 4, 50])):
        *logits, memory = model.run(piece, memory)
        pieces.append(logits)
    found = (np.concatenate(output) for output in zip(*pieces, strict=True))
    return float(np.max([np.abs(a - b).max() for a, b in zip(found, expected, strict=True)]))


def network_from(model: Model) -> Network:
    """The trainable network inside a model file."""
    graph = onnx.load(model.path).graph
    weights = {tensor.name: torch.tensor(numpy_helper.to_array(tensor)) for tensor in graph.initializer}
    # The exporter stores equal tensors once.
    weights |= {
        node.output[0]: weights[node.input[0]]
        for node in graph.node
        if node.op_type == "Identity" and node.input[0] in weights
    }
    try:
        return Network.holding({name.removeprefix("network."): value for name, value in weights.items()})
    except (KeyError, RuntimeError) as error:
        raise PvinetError(
            f"The weights in {model.path} do not fit pvinet's network. Give the file as pvinet wrote it, not an "
            "optimised or quantised copy."
        ) from error
