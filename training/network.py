"""The network: a dilated, fully convolutional 1D-CNN that reads a stream.

Every layer looks only backwards, and sees zeros before the start. Looking ahead is done by answering late: the output
belongs to the input `DELAY_FRAMES` earlier. This is the form that trains, on batches. `graph` has the one that scores a
stream in pieces, and a change here needs its like there.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from pvinet.pipeline.cnn.heads import (
    CYCLE_COLUMNS,
    CYCLE_HEADS,
    FRAMES_PER_BLOCK,
    STEP_HEADS,
    STEPS_PER_BLOCK,
    STEPS_PER_FRAME,
)
from training.fused import FusedResidual

# (dilation, frames looked ahead) of the layers at 20 Hz, before and after the slow layers have their say.
_EARLY = ((1, 1), (2, 2), (4, 3), (8, 0))
_LATE = ((1, 1), (2, 2), (4, 2), (8, 0))
# Dilations of the layers at 5 Hz, which learn this patient's mechanics and rhythm from the last 12 s.
_SLOW = (1, 2, 4, 8, 16)
DELAY_FRAMES = 1 + sum(ahead for _, ahead in _EARLY + _LATE)

PEEP_BLOCKS = 24
_FEATURES = 12
# The size of this patient's breaths is taken from the last 13 s, and what is usual for them from the last 64 s.
SIZE_BLOCKS, USUAL_BLOCKS = 64, 320
# The stem sees this many frames of the past, so that it can integrate flow to volume.
HISTORY_FRAMES = 24
_RELATIVE_FEATURES = 2 * STEPS_PER_FRAME + 3 + 2 * HISTORY_FRAMES
# What is usual is kept for so many states of the cycle, as so many numbers each.
STATES, TRAITS = 12, 11


def _extend(x: Tensor, rows: int) -> Tensor:
    """`x` after so many rows of zeros."""
    return functional.pad(x, (0, 0, rows, 0))


def _total(x: Tensor, rows: int) -> Tensor:
    """The sums over the last `rows` rows. The graph needs the values to lie between -8 and 8."""
    sums = x.float().cumsum(1)
    return sums if x.shape[1] <= rows else sums - _extend(sums[:, :-rows], rows)


def _regroup(x: Tensor, width: int) -> Tensor:
    """The same numbers in rows of another width."""
    return x.reshape(len(x), -1, width)


def _squash(x: Tensor, scale: float) -> Tensor:
    """Linear below `scale` and flat above. Unlike tanh it is exactly rounded, so chunk size cannot change a bit."""
    return x / (x.abs() + scale)


def features(steps: Tensor) -> Tensor:
    """Frames of pressure and flow at several scales, so that a 400 g infant is as legible as one of 5 kg."""
    past = _extend(steps, 1)
    now, before = (
        [_regroup(part[..., i : i + 1], STEPS_PER_FRAME) for i in range(4)] for part in (steps, past[..., :-1, :])
    )
    pressure, flow, present, adult = now
    continued = present * before[2]
    pressure_step, flow_step = (pressure - before[0]) * continued, (flow - before[1]) * continued

    # PEEP is the lowest 100 ms of the last 5 s. Depth below 100 mbar makes an empty memory count as nothing.
    depth = _regroup((100 - pressure) * present, 2 * STEPS_PER_FRAME).mean(-1, keepdim=True)
    depth = _extend(_regroup(depth, 2).amax(-1, keepdim=True), PEEP_BLOCKS)
    depth = functional.max_pool1d(depth.mT, PEEP_BLOCKS + 1, 1)
    peep = 100 - depth.mT
    lift = _regroup(_regroup(pressure, STEPS_PER_BLOCK) - peep, STEPS_PER_FRAME).clamp(min=-10) * present

    parts = (
        *(present, adult, pressure / 15),
        *(lift / 6, 2 * _squash(lift, 1.5), pressure_step, 2 * _squash(pressure_step, 0.15)),
        *(flow / 3, 2 * _squash(flow, 1.5), _squash(flow, 0.25), 2 * flow_step, 2 * _squash(flow_step, 0.15)),
    )  # fmt: skip
    return torch.cat(parts, dim=-1).clamp(-8, 8)


def _relative(steps: Tensor) -> Tensor:
    """In units of this patient's own breaths, per frame: its steps, those units, and the frames before it."""
    pressure, flow, present = (_regroup(steps[..., i], STEPS_PER_BLOCK) for i in range(3))

    def usual(values: Tensor, count: Tensor | float, scale: float) -> Tensor:
        return _total((values / scale).clamp(-8, 8).mean(-1, keepdim=True), SIZE_BLOCKS) * (scale / count)

    count = usual(present, 1.0, 1) + 0.01
    pressure = (pressure - usual(pressure, count, 8)) * present
    pressure_size, flow_size = usual(pressure.abs(), count, 8) + 1, usual(flow.abs(), count, 2) + 0.15
    pressure, flow = (_regroup(part, STEPS_PER_FRAME) for part in (pressure / pressure_size, flow / flow_size))
    sizes = torch.cat([_squash(pressure_size, 4), _squash(flow_size, 1), _squash(count, 8)], -1)
    sizes = _regroup(torch.cat([4 * sizes - 2] * FRAMES_PER_BLOCK, -1), 3)

    means = torch.cat([pressure.mean(-1, keepdim=True), flow.mean(-1, keepdim=True)], -1).clamp(-8, 8)
    past = _extend(means, HISTORY_FRAMES)
    history = past.unfold(1, HISTORY_FRAMES, 1)[:, :-1].mT.flatten(2)
    return torch.cat([pressure.clamp(-8, 8), flow.clamp(-8, 8), sizes, 0.6 * history], -1)


class Convolution(nn.Linear):
    """Three taps, `dilation` rows apart, over an input that is already extended into the past."""

    def __init__(self, channels_in: int, channels_out: int, dilation: int) -> None:
        super().__init__(3 * channels_in, channels_out)
        self.dilation = dilation

    def forward(self, x: Tensor) -> Tensor:
        d = self.dilation
        kernel = self.weight.view(self.out_features, 1, 3, -1).permute(0, 3, 1, 2)
        return functional.conv2d(x.transpose(1, 2)[:, :, None], kernel, self.bias, dilation=(1, d))[:, :, 0].mT


class Residual(nn.Module):
    """A dilated convolution added to its input, which it delays by `ahead` rows."""

    def __init__(self, channels: int, dilation: int, ahead: int = 0) -> None:
        super().__init__()
        self.convolution = Convolution(channels, channels, dilation)
        self.mix = nn.Linear(channels, channels)
        self.reach, self.ahead = 2 * dilation, ahead

    def forward(self, x: Tensor) -> Tensor:
        weights = (part.to(x.dtype) for part in (*self.convolution.parameters(), *self.mix.parameters()))
        return FusedResidual.apply(x, self.convolution.dilation, self.ahead, *weights)


class OwnControl(nn.Module):
    """Compares each frame with what this patient usually shows at the same point of the ventilator's cycle.

    A frame belongs to a few learnt states, and adds its traits to their averages over the last minute, with a learnt
    weight that can leave out frames with an effort. It then reads the averages of its own states.
    """

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.describe = nn.Linear(channels, STATES + TRAITS + 1)
        self.compare = nn.Linear(2 * TRAITS + 1, channels)

    def forward(self, x: Tensor) -> Tensor:
        states, traits, weight = self.describe(x).float().split([STATES, TRAITS, 1], -1)
        states = (1 + _squash(states, 1)).square().square()
        states = _in_blocks(states / (states.sum(-1, keepdim=True) + 1e-4))
        traits, weight = 2 * _squash(traits, 4), 0.5 + 0.5 * _squash(weight, 1)
        with torch.autocast(x.device.type, enabled=False):
            added = states.transpose(-1, -2) @ _in_blocks(torch.cat([traits * weight, weight], -1))
            totals = _total(added.flatten(-2), USUAL_BLOCKS).reshape(added.shape)
            usual, seen = (states @ totals).flatten(-3, -2).split([TRAITS, 1], -1)
        usual = usual / (seen + 0.1)
        return self.compare(torch.cat([2 * usual, 4 * (traits - usual), _squash(seen, 4)], -1))


def _in_blocks(x: Tensor) -> Tensor:
    return x.reshape(*x.shape[:-2], -1, FRAMES_PER_BLOCK, x.shape[-1])


class Network(nn.Module):
    """From steps of `INPUTS` to logits per step (`STEP_HEADS`) and per frame; see `pvinet.pipeline.cnn.heads`.

    Without `own_control` it is the network of the first release, which remembers 12 s.
    """

    def __init__(self, channels: int = 48, cycle_heads: int = len(CYCLE_HEADS), own_control: bool = True) -> None:
        super().__init__()
        self.stem_relative = nn.Linear(_RELATIVE_FEATURES, channels, bias=False) if own_control else None
        self.own_control = OwnControl(channels) if own_control else None
        self.stem = Convolution(_FEATURES * STEPS_PER_FRAME, channels, 1)
        self.early = nn.ModuleList(Residual(channels, *shape) for shape in _EARLY)
        self.summary = nn.Linear(FRAMES_PER_BLOCK * channels, channels)
        self.slow = nn.ModuleList(Residual(channels, dilation) for dilation in _SLOW)
        self.gain, self.shift = nn.Linear(channels, channels), nn.Linear(channels, channels)
        self.late = nn.ModuleList(Residual(channels, *shape) for shape in _LATE)
        self.neck = nn.Linear(channels, 64)
        self.step_head = nn.Linear(64, STEPS_PER_FRAME * len(STEP_HEADS))
        self.frame_head = nn.Linear(64, CYCLE_COLUMNS.start + cycle_heads)
        nn.init.constant_(self.frame_head.bias[1:], -3)

    @classmethod
    def holding(cls, weights: dict[str, Tensor]) -> "Network":
        """The network that these are the weights of, in whichever layout."""
        cycle_heads = len(weights["frame_head.bias"]) - CYCLE_COLUMNS.start
        network = cls(weights["neck.weight"].shape[1], cycle_heads, "own_control.compare.weight" in weights)
        network.load_state_dict({name: weights[name] for name in network.state_dict()})
        return network

    def forward(self, steps: Tensor) -> tuple[Tensor, Tensor]:
        """`steps` is (batch, steps, inputs), a whole number of blocks long."""
        x = self.stem(_extend(features(steps), 2))
        if self.stem_relative:
            x = x + self.stem_relative(_relative(steps))
        for layer in self.early:
            x = layer(x)

        if self.own_control:
            x = x + self.own_control(x)

        channels = self.neck.in_features
        blocks = _regroup(x, FRAMES_PER_BLOCK * channels)
        context = self.summary(blocks)
        for layer in self.slow:
            context = layer(context)
        # A gain lets the late layers compare flow with what this lung's resistance and compliance predict.
        gain, shift = 1 + _squash(self.gain(context), 1), self.shift(context)
        x = blocks * torch.cat([gain] * FRAMES_PER_BLOCK, -1) + torch.cat([shift] * FRAMES_PER_BLOCK, -1)

        x = _regroup(x, channels)
        for layer in self.late:
            x = layer(x)
        x = self.neck(x).relu()
        return _regroup(self.step_head(x), len(STEP_HEADS)), self.frame_head(x)
