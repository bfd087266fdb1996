"""Changed copies of a batch, with the labels moved along."""

import torch
from torch import Tensor

from pvinet.pipeline.cnn import heads
from training.batches import Batch
from training.targets import UNKNOWN

# The largest changes: of pace and of gain as logarithms, of PEEP in mbar. Classes are defined by times and by shares
# of a breath, which changes of this size seldom cross.
_PACE, _PRESSURE_GAIN, _FLOW_GAIN, _PEEP_MBAR = 0.15, 0.3, 0.4, 1.5
_PRESENT = heads.INPUTS.index("present")
_ABSENT = {"step": UNKNOWN, "span": UNKNOWN, "cycle": UNKNOWN, "cycle_number": -1, "muscle": torch.nan}


def varied(batch: Batch) -> Batch:
    """Each crop at another pace and size. A few dozen patients are otherwise soon learnt by heart."""
    pace, pressure_gain, flow_gain, peep = 2 * torch.rand(4, len(batch["input"]), 1, device=batch["input"].device) - 1
    batch = _resampled(batch, (_PACE * pace).exp(), 0)
    pressure, flow, present, adult = batch["input"].unbind(-1)
    lowest = pressure.masked_fill(present == 0, 100).quantile(0.1, dim=1, keepdim=True)
    pressure = (pressure - lowest) * (_PRESSURE_GAIN * pressure_gain).exp() + lowest + _PEEP_MBAR * peep
    steps = torch.stack([pressure * present, flow * (_FLOW_GAIN * flow_gain).exp(), present, adult], -1)
    return batch | {"input": steps}


def twinned(batch: Batch, shift_steps: float) -> Batch:
    """The first half of the crops, then the same crops begun this much later. Their cycles come in the same order."""
    half = {name: values[: (len(values) + 1) // 2] for name, values in batch.items()}
    twin = _resampled(half, half["input"].new_ones(len(half["input"]), 1), shift_steps)
    number = twin["cycle_number"]
    twin["cycle_number"] = number.where(number < 0, number + half["cycle_number"].max() + 1)
    return {name: torch.cat([half[name], twin[name]]) for name in batch}


def _resampled(batch: Batch, pace: Tensor, shift_steps: float) -> Batch:
    def positions(name: str) -> Tensor:
        shift = shift_steps if name in ("input", "step") else shift_steps / heads.STEPS_PER_FRAME
        return (torch.arange(batch[name].shape[1], device=pace.device) + 0.5) * pace + shift

    steps = batch["input"]
    at = (positions("input") - 0.5).clamp(min=0)
    left, right = (_taken(steps, at.long() + offset, 0) for offset in (0, 1))
    moved = {"input": left.lerp(right, at.frac()[..., None]) * right[..., _PRESENT, None]}
    return moved | {name: _taken(batch[name], positions(name).long(), fill) for name, fill in _ABSENT.items()}


def _taken(values: Tensor, index: Tensor, fill: float) -> Tensor:
    """Per crop, the rows at these indices. Beyond its end they are `fill`."""
    padded = torch.cat([values, torch.full_like(values[:, :1], fill)], 1)
    return padded[torch.arange(len(values), device=values.device)[:, None], index.clamp(max=values.shape[1])]
