"""The graph with the residual layers' products in 8-bit integers, which are four fifths of its arithmetic.

The scales are fixed when a model is exported, so results do not depend on chunk size. The signal itself, the sum that
runs through the layers and the heads stay in float32.
"""

import numpy as np
from onnx import helper

from pvinet.pipeline.cnn.model import blank_memory, open_session
from training.graph import Graph
from training.network import Network

_DOMAIN = "com.microsoft"
# The share of values that may be cut off at each end of a range.
_CUT = 1e-4
_DAMPING = 0.01


class Int8Graph(Graph):
    """Its scales suit `steps`, which should hold every kind of signal."""

    def __init__(self, network: Network, steps: np.ndarray) -> None:
        self._seen = _activations(Graph(network), steps)
        super().__init__(network)

    def branch(self, name: str, past: str, dilation: int, clock: str) -> str:
        node, (inputs, hidden) = self.node, self._seen[name]
        low, high = np.quantile(inputs, [_CUT, 1 - _CUT])
        scale = max(max(high, 0) - min(low, 0), 1e-6) / 255
        zero, none = np.uint8(round(-min(low, 0) / scale)), np.uint8(0)
        # Each hidden unit has a scale of its own, which the weights on both sides take up.
        highest = hidden.max(axis=0)
        units = np.maximum(highest, max(0.25 * np.median(highest), 1e-6)) / 255

        taps = np.hstack([inputs[tap * dilation :][: len(hidden)] for tap in range(3)])
        weight, bias = (self.weights[f"{name}.convolution.{part}"] for part in ("weight", "bias"))
        weight, scales, bias = _rounded(weight * scale / units[:, None], bias / units, taps / scale)
        kernel = weight.reshape(len(weight), 3, -1).swapaxes(1, 2)
        x = node("Unsqueeze", node("QuantizeLinear", past, scale, zero), [0])
        # Unsigned outputs end at zero, which is the ReLU.
        x = node(
            *("QLinearConv", x, 1.0, zero, kernel, scales, np.int8(0), 1.0, none, bias),
            dilations=[dilation],
            channels_last=1,
            domain=_DOMAIN,
        )
        weight, bias = (self.weights[f"{name}.mix.{part}"] for part in ("weight", "bias"))
        weight, scales, bias = _rounded(weight * units, bias, hidden / units)
        x = node("Squeeze", x, [0])
        return node("MatMulIntegerToFloat", x, weight.T, 1.0, scales, none, np.int8(0), bias * scales, domain=_DOMAIN)


def _activations(graph: Graph, steps: np.ndarray) -> dict[str, list[np.ndarray]]:
    """Per residual layer, its input and its hidden units."""
    model = graph.model(with_weights=False)
    model.graph.output.extend(helper.make_empty_tensor_value_info(n) for pair in graph.probes.values() for n in pair)
    session = open_session(model.SerializeToString())
    feed = dict(zip((node.name for node in session.get_inputs()), [steps, *blank_memory(session)], strict=True))
    found = iter(session.run([name for pair in graph.probes.values() for name in pair], feed))
    return {layer: [next(found), next(found)] for layer in graph.probes}


def _rounded(weight: np.ndarray, bias: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Whole weights, a scale per output, and whole biases.

    Inputs are much alike, so the weights that are still to be rounded can make up for the error of each one that has
    been (Frantar and others, 2023, "GPTQ").
    """
    scales = np.maximum(np.abs(weight).max(axis=1), np.maximum(np.abs(bias) * 1e-6, 1e-12)) / 127
    left, inputs = weight.astype(float) / scales[:, None], inputs.astype(np.float32)
    moments = (inputs.T @ inputs).astype(float) / len(inputs)
    moments += (_DAMPING * moments.diagonal().mean() + 1e-6) * np.eye(len(moments))
    spread = np.linalg.cholesky(np.linalg.inv(moments)).T
    for i, row in enumerate(spread):
        left -= np.outer(left[:, i] - left[:, i].round().clip(-127, 127), row / row[i])
    return left.round().astype(np.int8), scales, (bias / scales).round().astype(np.int32)
