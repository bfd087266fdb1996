"""The network as an ONNX graph that reads a stream, in pieces of any whole number of blocks.

It computes what `Network.forward` does, and `export` checks that. It is written node by node because a traced graph
copies far more, and hides the layers that `int8` replaces. What a layer needs of the past comes in as a memory and goes
out again. A new stream starts on zeros.

The size of the pieces changes no bit, so only these may be used: exactly rounded arithmetic, sums of integers, and
matrix products by constants or of one size. onnxruntime's float convolutions and sums round differently by length.
"""

from typing import Any, NamedTuple

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from pvinet.pipeline.cnn.heads import FRAMES_PER_BLOCK, INPUTS, STEP_HEADS, STEPS_PER_BLOCK, STEPS_PER_FRAME
from training.network import HISTORY_FRAMES, PEEP_BLOCKS, SIZE_BLOCKS, STATES, TRAITS, USUAL_BLOCKS, Network, Residual

WEIGHT_PREFIX = "network."

_END = 2**62
# Of the stem's inputs as `network.features` orders them: those that are linear, with their factors, and those that are
# squashed, with their scales and factors.
_LINEAR = {0: 1, 1: 1, 2: 1 / 15, 3: 1 / 6, 5: 1, 7: 1 / 3, 10: 2}
_SQUASHED = {4: (1.5, 2), 6: (0.15, 2), 8: (1.5, 2), 9: (0.25, 1), 11: (0.15, 2)}
# `network.features` are cut off at this size. Here they are divided by it, so that all share one range.
_LIMIT = 8


class Taps(NamedTuple):
    """A convolution reads so many rows, `dilation` apart, of a signal that has `per_block` rows in a block."""

    rows: int
    per_block: int
    dilation: int = 1


class Graph:
    """Builds the graph of a network. Values are known by their names, and arrays given for them become constants."""

    # The axes that come before rows and channels in the residual layers.
    batch: tuple[int, ...] = ()

    def __init__(self, network: Network) -> None:
        self.network = network
        self.weights = {name: value.numpy() for name, value in network.state_dict().items()}
        # The name of each layer's input.
        self.probes: dict[str, str] = {}
        self._nodes: list[onnx.NodeProto] = []
        self._constants: dict[object, tuple[str, np.ndarray]] = {}
        self._memories: list[tuple[int, tuple[int, ...]]] = []
        self._outputs: dict[object, str] = {}
        self._channels = network.neck.in_features
        self._build()

    def model(self, with_weights: bool = True) -> onnx.ModelProto:
        """`with_weights` adds, for fine-tuning, the weights that the graph itself holds only in another form."""
        value = helper.make_tensor_value_info
        inputs = [value("steps", TensorProto.FLOAT, ["steps", len(INPUTS)])]
        outputs = [
            value("step_logits", TensorProto.FLOAT, ["steps", len(STEP_HEADS)]),
            value("frame_logits", TensorProto.FLOAT, ["frames", self.network.frame_head.out_features]),
        ]
        for i, (kind, shape) in enumerate(self._memories):
            inputs.append(value(f"memory_{i}", kind, shape))
            outputs.append(value(f"next_memory_{i}", kind, shape))
        used = {name for node in self._nodes for name in node.input}
        weights = {WEIGHT_PREFIX + name: array for name, array in self.weights.items()}
        constants = dict(self._constants.values())
        constants |= {name: array for name, array in weights.items() if with_weights or name in used}
        tensors = [numpy_helper.from_array(array, name) for name, array in constants.items()]
        versions = {"": 17} | {node.domain: 1 for node in self._nodes if node.domain}
        return helper.make_model(
            helper.make_graph(self._nodes, "pvinet", inputs, outputs, tensors),
            opset_imports=[helper.make_opsetid(*pair) for pair in versions.items()],
            ir_version=8,
        )

    def node(self, kind: str, *inputs: Any, name: str = "", **attributes: Any) -> str:
        """Add a node unless the same is there already, and return the name of its output."""
        names = [self._named(value) for value in inputs]
        if (key := repr((kind, names, name, attributes))) not in self._outputs:
            self._outputs[key] = name or f"{kind}_{len(self._nodes)}"
            self._nodes.append(helper.make_node(kind, names, [self._outputs[key]], **attributes))
        return self._outputs[key]

    def layer(self, layer: str, x: str, taps: Taps | None = None, rectified: bool = False, name: str = "") -> str:
        """A linear layer, or with `taps` a convolution, whose `x` begins with the past."""
        self.probes[layer] = x
        if taps:
            x = self.side_by_side(x, taps, self.weights[f"{layer}.weight"].shape[1])
        weights = (f"{WEIGHT_PREFIX}{layer}.{part}" for part in ("weight", "bias"))
        x = self.node("Gemm", x, *weights, transB=1, name=name)
        return self.node("Relu", x) if rectified else x

    def side_by_side(self, past: str, taps: Taps, width: int) -> str:
        """For each new row, the rows that a convolution reads, which together have this width."""
        read = np.add.outer(np.arange(taps.per_block), taps.dilation * np.arange(taps.rows)).ravel()
        rows = self.node("Div", self.node("Size", "steps"), len(INPUTS) * STEPS_PER_BLOCK // taps.per_block)
        firsts = self._shaped(self.node("Range", 0, rows, taps.per_block), -1, 1)
        return self._shaped(self.node("Gather", past, self.node("Add", firsts, read)), -1, width)

    def _build(self) -> None:
        node, network, channels = self.node, self.network, self._channels
        x = self._residual("early", self._stem(), FRAMES_PER_BLOCK)
        if network.own_control:
            x = self._own_control(self._shaped(x, -1, channels))
        context = self._residual("slow", self.layer("summary", self._shaped(x, -1, FRAMES_PER_BLOCK * channels)), 1)
        gain, shift = (self._shaped(self.layer(name, context), -1, 1, channels) for name in ("gain", "shift"))
        x = node("Mul", self._shaped(x, -1, FRAMES_PER_BLOCK, channels), node("Add", node("Softsign", gain), 1.0))
        x = self._residual("late", node("Add", x, shift), FRAMES_PER_BLOCK)
        x = self.layer("neck", self._shaped(x, -1, channels), rectified=True)
        node("Reshape", self.layer("step_head", x), [-1, len(STEP_HEADS)], name="step_logits")
        self.layer("frame_head", x, name="frame_logits")

    def _residual(self, group: str, x: str, per_block: int) -> str:
        x, axis = self._shaped(x, *self.batch, -1, self._channels), len(self.batch)
        layer: Residual
        for i, layer in enumerate(getattr(self.network, group)):
            past = self._extended(x, (*self.batch, layer.reach, self._channels), axis)
            delayed = self._rows(past, layer.reach - layer.ahead, -layer.ahead, axis) if layer.ahead else x
            taps = Taps(3, per_block, layer.convolution.dilation)
            hidden = self.layer(f"{group}.{i}.convolution", past, taps, rectified=True)
            x = self.node("Add", delayed, self.layer(f"{group}.{i}.mix", hidden))
        return x

    def _stem(self) -> str:
        """Each signal is (1, blocks, steps) here, so that joining them copies long runs."""
        node = self.node
        steps = node("Transpose", "steps")
        now, before = (
            self._split(self._shaped(signals, len(INPUTS), -1, STEPS_PER_BLOCK), len(INPUTS))
            for signals in (steps, self._rows(self._extended(steps, (len(INPUTS), 1), axis=1), 0, -1, axis=1))
        )
        pressure, flow, present, adult = now
        continued = node("Mul", present, before[2])
        pressure_step, flow_step = (node("Mul", node("Sub", now[i], before[i]), continued) for i in (0, 1))

        depth = node("Sub", 100.0, pressure)
        deepest = node("ReduceMax", node("MatMul", node("Mul", depth, present), _means(2)), axes=[2])
        deepest = self._extended(self._shaped(deepest, 1, 1, -1), (1, 1, PEEP_BLOCKS), axis=2)
        deepest = self._shaped(node("MaxPool", deepest, kernel_shape=[PEEP_BLOCKS + 1]), 1, -1, 1)
        lift = node("Mul", node("Clip", node("Sub", deepest, depth), -10.0), present)

        linear = node("Concat", present, adult, pressure, lift, pressure_step, flow, flow_step, axis=0)
        squashed = node("Concat", lift, pressure_step, flow, flow, flow_step, axis=0)
        scales, factors = np.array(list(_SQUASHED.values())).T
        parts = [
            node("Mul", linear, np.array(list(_LINEAR.values()))[:, None, None] / _LIMIT),
            node("Softsign", node("Mul", squashed, 1 / scales[:, None, None])),
        ]
        # By channel, tap, feature and step.
        weight = self.weights["stem.weight"].reshape(self._channels, 3, -1, STEPS_PER_FRAME)
        weight = np.dstack([weight[:, :, list(_LINEAR)] * _LIMIT, weight[:, :, list(_SQUASHED)] * factors[:, None]])
        bias = self.weights["stem.bias"]
        if self.network.stem_relative:
            relative, sizes = self._relative(pressure, flow, present)
            parts.append(relative)
            of_steps, of_sizes, of_history = np.split(
                self.weights["stem_relative.weight"], 2 * STEPS_PER_FRAME + np.array([0, 3]), axis=1
            )
            weight = np.pad(weight, ((0, 0), (0, 0), (0, 2), (0, 0)))
            weight[:, -1, -2:] = _LIMIT * of_steps.reshape(-1, 2, STEPS_PER_FRAME)
            bias = bias - 2 * of_sizes.sum(axis=1)
        # Under a name of its own, because fine-tuning needs the stem's weights as they were.
        self.weights["features.weight"] = weight.swapaxes(2, 3).reshape(self._channels, -1).astype(np.float32)
        self.weights["features.bias"] = bias

        width = weight[0, 0].size
        x = node("Transpose", node("Clip", node("Concat", *parts, axis=0), -1.0, 1.0), perm=[1, 2, 0])
        x = self.layer("features", self._extended(self._shaped(x, -1, width), (2, width)), Taps(3, FRAMES_PER_BLOCK))
        if not self.network.stem_relative:
            return x
        return self._with_history(x, relative, sizes, np.hstack([4 * of_sizes, 0.6 * _LIMIT * of_history]).T)

    def _relative(self, pressure: str, flow: str, present: str) -> tuple[str, str]:
        """Pressure and flow in units of this patient's breaths, and a row of those units for each block."""
        node = self.node

        def sums(values: str, scales: list[float]) -> str:
            scale, grid = np.array(scales, float)[:, None, None], _grid(SIZE_BLOCKS)
            means = node("MatMul", node("Clip", node("Div", values, scale), -8.0, 8.0), grid * _means(1))
            return node("Mul", self._total(means, (len(scales), SIZE_BLOCKS, 1), axis=1), scale / grid)

        count, level, swing = self._split(
            sums(node("Concat", present, pressure, node("Abs", flow), axis=0), [1, 8, 2]), 3
        )
        count = node("Add", count, 0.01)
        pressure = node("Mul", node("Sub", pressure, node("Div", level, count)), present)
        sizes = node("Div", node("Concat", sums(node("Abs", pressure), [8]), swing, axis=0), count)
        sizes = node("Add", sizes, np.array([1, 0.15])[:, None, None])
        relative = node("Div", node("Div", node("Concat", pressure, flow, axis=0), sizes), float(_LIMIT))
        sizes = node("Div", node("Concat", sizes, count, axis=0), np.array([4.0, 1, 8])[:, None, None])
        return relative, node("Transpose", node("Flatten", node("Softsign", sizes)))

    def _with_history(self, x: str, relative: str, sizes: str, weight: np.ndarray) -> str:
        """One product serves all frames of a block, each from its own part of the blocks up to this one."""
        node, reach = self.node, HISTORY_FRAMES // FRAMES_PER_BLOCK
        means = node("Clip", node("MatMul", relative, _means(FRAMES_PER_BLOCK)), -1.0, 1.0)
        means = self._extended(node("Transpose", means, perm=[1, 2, 0]), (reach, FRAMES_PER_BLOCK, 2))
        of_sizes, of_history = np.split(weight, [3])
        of_frames = [
            np.vstack([of_sizes, np.pad(of_history, ((2 * frame, 2 * (FRAMES_PER_BLOCK - frame)), (0, 0)))])
            for frame in range(FRAMES_PER_BLOCK)
        ]
        known = node(
            "Concat", sizes, self.side_by_side(means, Taps(reach + 1, 1), 2 * FRAMES_PER_BLOCK * (reach + 1)), axis=1
        )
        return node("Gemm", known, np.hstack(of_frames), self._shaped(x, -1, FRAMES_PER_BLOCK * self._channels))

    def _own_control(self, x: str) -> str:
        """`x` and what it adds. Traits are halved here, and end in a column of ones for the weight and the bias."""
        node, width, grid = self.node, TRAITS + 1, _grid(USUAL_BLOCKS)
        describe = np.vstack([self.weights["own_control.describe.weight"].T, self.weights["own_control.describe.bias"]])
        of_states, of_traits, of_weight = np.split(describe, [STATES, STATES + TRAITS], axis=1)
        saturated = np.zeros_like(of_weight)
        saturated[-1] = 2.0**30
        states, traits, weight = (
            node("Softsign", node("Gemm", x, part[:-1], part[-1]))
            for part in (of_states, np.hstack([of_traits / 4, saturated]), of_weight.repeat(width, axis=1))
        )
        states = node("Add", states, 1.0)
        for _ in range(2):
            states = node("Mul", states, states)
        states = node("Div", states, node("Gemm", states, np.ones((STATES, STATES)), np.full(STATES, 1e-4)))
        states = self._shaped(states, -1, FRAMES_PER_BLOCK, STATES)
        weighted = node("Mul", traits, node("Mul", node("Add", weight, 1.0), grid))
        added = node(
            "MatMul", node("Transpose", states, perm=[0, 2, 1]), self._shaped(weighted, -1, FRAMES_PER_BLOCK, width)
        )
        usual = self._shaped(node("MatMul", states, self._total(added, (USUAL_BLOCKS, STATES, width))), -1, width)

        # The last column is twice what was seen, so one division gives the usual traits and squashes it.
        seen = np.zeros((width, width))
        seen[-1] = [0.5] * TRAITS + [1]
        usual = node("Div", usual, node("Gemm", usual, seen, grid * np.array([0.1] * TRAITS + [8])))
        of_usual, of_change, of_seen = np.split(self.weights["own_control.compare.weight"].T, [TRAITS, 2 * TRAITS])
        bias = self.weights["own_control.compare.bias"]
        compare = np.vstack([2 * of_usual - 4 * of_change, of_seen, 8 * of_change, bias])
        return node("Gemm", node("Concat", usual, traits, axis=1), compare, x)

    def _total(self, x: str, window: tuple[int, ...], axis: int = 0) -> str:
        """Sums of the rounded values over a moving window. As integers, they are the same however they were come by."""
        node, kind = self.node, TensorProto.INT32
        x = node("Cast", node("Round", x), to=kind)
        change = node("Sub", x, self._rows(self._extended(x, window, axis, kind), 0, -window[axis], axis))
        before = self._memory(kind, (*window[:axis], 1, *window[axis + 1 :]))
        sums = node("Add", node("CumSum", change, axis), before)
        self._rows(sums, -1, _END, axis, name=f"next_{before}")
        return node("Cast", sums, to=TensorProto.FLOAT)

    def _extended(self, x: str, shape: tuple[int, ...], axis: int = 0, kind: int = TensorProto.FLOAT) -> str:
        """`x` after the memory, of this shape, of what came before it."""
        before = self._memory(kind, shape)
        past = self.node("Concat", before, x, axis=axis)
        self._rows(past, -shape[axis], _END, axis, name=f"next_{before}")
        return past

    def _memory(self, kind: int, shape: tuple[int, ...]) -> str:
        self._memories.append((kind, shape))
        return f"memory_{len(self._memories) - 1}"

    def _rows(self, x: str, start: int, end: int, axis: int = 0, name: str = "") -> str:
        return self.node("Slice", x, [start], [end], [axis], name=name)

    def _shaped(self, x: str, *shape: int) -> str:
        return self.node("Reshape", x, shape)

    def _split(self, x: str, parts: int) -> list[str]:
        names = [f"{x}_{i}" for i in range(parts)]
        self._nodes.append(helper.make_node("Split", [x], names))
        return names

    def _named(self, value: Any) -> str:
        if isinstance(value, str):
            return value
        array = np.asarray(value)
        array = array.astype(np.float32) if array.dtype.kind == "f" else array
        key = array.dtype, array.shape, array.tobytes()
        return self._constants.setdefault(key, (f"constant_{len(self._constants)}", array))[0]


def _means(parts: int) -> np.ndarray:
    """The matrix that gives the means of so many equal parts of a block."""
    return np.eye(parts).repeat(STEPS_PER_BLOCK // parts, axis=0) * parts / STEPS_PER_BLOCK


def _grid(rows: int) -> float:
    """The largest power of two by which so many values between -8 and 8 can be scaled, and their sum fit 32 bits."""
    return 2.0 ** (31 - (8 * rows).bit_length())
