"""The graph with most of its products in 8-bit integers.

The scales are fixed when a model is exported, so results do not depend on chunk size. The sum that runs through the
layers stays in float32: in 8 bits it would gather the errors of them all.
"""

import numpy as np
from onnx import helper

from pvinet.pipeline.cnn.model import blank_memory, open_session
from training.graph import Graph, Taps
from training.network import Network

_DOMAIN = "com.microsoft"
# Errors here would go straight into the logits, and little time would be saved.
_FLOAT_LAYERS = ("neck", "step_head", "frame_head")
# The share of an input's values that may be cut off at each end of its range.
_CUT = 1e-4
# Other patients drive a hidden unit further than those at hand, most of all one that seldom fires. So its range is
# twice this quantile, and at least this share of the widest in its layer.
_HIGH, _NARROWEST = 0.999, 0.3
_DAMPING = 0.01


class Int8Graph(Graph):
    """Its scales suit `steps`, which should hold every kind of signal. With `float_stem` it is slower, but closer."""

    batch = (1,)

    def __init__(self, network: Network, steps: np.ndarray, float_stem: bool = False) -> None:
        self._seen = _inputs(Graph(network), steps)
        self._float_layers = _FLOAT_LAYERS + ("features",) * float_stem
        # Of each value that is in 8 bits already, the scale of every channel.
        self._scales: dict[str, np.ndarray] = {}
        super().__init__(network)

    def layer(self, layer: str, x: str, taps: Taps | None = None, rectified: bool = False, name: str = "") -> str:
        if layer in self._float_layers:
            return super().layer(layer, x, taps, rectified, name)
        node, inputs, none = self.node, self._seen[layer], np.uint8(0)
        weight, bias = (self.weights[f"{layer}.{part}"] for part in ("weight", "bias"))
        scale: float | np.ndarray
        if x in self._scales:
            scale, zero = self._scales[x], none
        else:
            # Features lie between -1 and 1, and those that are constant must fall exactly on a level.
            scale, zero = (1 / 128, np.uint8(128)) if layer == "features" else _range(inputs)
            x = node("QuantizeLinear", x, scale, zero)
        if taps:
            rows = len(inputs) - (taps.rows - 1) * taps.dilation
            inputs = np.hstack([inputs[tap * taps.dilation :][:rows] for tap in range(taps.rows)])

        if not (taps and rectified):
            x = self.side_by_side(x, taps, weight.shape[1]) if taps else x
            weight, scales, bias = _rounded(weight * scale, bias, inputs / scale)
            factors = x, weight.T, 1.0, scales, zero, np.int8(0)
            return node("MatMulIntegerToFloat", *factors, bias * scales, domain=_DOMAIN)

        # Each hidden unit has a scale of its own, which the weights on both sides take up.
        ranges = 2 * np.quantile(inputs @ weight.T + bias, _HIGH, axis=0)
        units = np.maximum(ranges, max(_NARROWEST * ranges.max(), 1e-6)) / 255
        weight, scales, bias = _rounded(weight * scale / units[:, None], bias / units, inputs / scale)
        kernel = weight.reshape(len(weight), taps.rows, -1).swapaxes(1, 2)
        # Unsigned outputs end at zero, which is the ReLU.
        arguments = x, 1.0, zero, kernel, scales, np.int8(0), 1.0, none, bias
        x = node("QLinearConv", *arguments, dilations=[taps.dilation], channels_last=1, domain=_DOMAIN)
        self._scales[x] = units
        return x


def _range(values: np.ndarray) -> tuple[float, np.uint8]:
    """The scale of 8 bits that hold nearly all of the values, and the level that stands for zero."""
    low, high = np.quantile(values, [_CUT, 1 - _CUT])
    scale = max(max(high, 0) - min(low, 0), 1e-6) / 255
    return scale, np.uint8(round(-min(low, 0) / scale))


def _inputs(graph: Graph, steps: np.ndarray) -> dict[str, np.ndarray]:
    """What each layer reads."""
    model, names = graph.model(with_weights=False), sorted(set(graph.probes.values()))
    model.graph.output.extend(map(helper.make_empty_tensor_value_info, names))
    session = open_session(model.SerializeToString())
    feed = dict(zip((node.name for node in session.get_inputs()), [steps, *blank_memory(session)], strict=True))
    found = dict(zip(names, session.run(names, feed), strict=True))
    return {layer: found[name] for layer, name in graph.probes.items()}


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
