"""The loss, masked per head and per sample, so that exact, weak and partial labels train one network."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from pvinet.pipeline.cnn import heads
from training.batches import Batch
from training.network import DELAY_FRAMES, Network
from training.targets import NO, SOMEWHERE, UNKNOWN, YES

WEIGHTS = {"breath": 3.0, "effort": 3.0, "states": 1.0, "muscle": 3.0, "spans": 0.5, "evidence": 1.0, "cycles": 1.0}


class Outputs(NamedTuple):
    """Logits lined up with a batch's targets, and each cycle's highest logit with its target."""

    steps: Tensor
    frames: Tensor
    cycle_logits: Tensor
    cycle_targets: Tensor


def predict(network: Network, batch: Batch) -> Outputs:
    """Run the network on a batch."""
    steps, frames = (logits.float() for logits in network(batch["input"]))
    steps, frames = steps[:, DELAY_FRAMES * heads.STEPS_PER_FRAME :], frames[:, DELAY_FRAMES:]
    logits = frames[..., heads.CYCLE_COLUMNS].flatten(0, 1)
    # Row 0 collects the frames that belong to no cycle.
    index = (batch["cycle_number"].flatten().long() + 1)[:, None].expand_as(logits)
    shape = (int(index.max()) + 1, logits.shape[1])
    pooled = logits.new_full(shape, -30).scatter_reduce(0, index, logits, "amax")
    targets = batch["cycle"].flatten(0, 1)
    targets = targets.new_full(shape, UNKNOWN).scatter_reduce(0, index, targets, "amax").clamp(max=YES)
    return Outputs(steps, frames, pooled[1:], targets[1:])


def losses(outputs: Outputs, batch: Batch) -> dict[str, Tensor]:
    """Each part of the loss, weighted. They are to be summed."""
    # Heads first: the losses then run over long contiguous rows, which is several times faster on a CPU.
    steps, step_targets = outputs.steps.flatten(0, 1).T.contiguous(), batch["step"].flatten(0, 1).T.contiguous()
    muscle_error = (outputs.frames[..., 0] - batch["muscle"].nan_to_num()) * batch["muscle"].isfinite()
    evidence = batch["cycle"].masked_fill(batch["cycle"] == SOMEWHERE, UNKNOWN)
    breath, inflation, effort, phase, pressure = steps.split([1, 1, 1, 4, 4])
    parts = {
        "breath": _binary(breath.T, step_targets[0:1].T) + _binary(inflation.T, step_targets[1:2].T),
        "effort": _binary(effort.T, step_targets[2:3].T),
        "states": _categorical(phase, step_targets[3]) + _categorical(pressure, step_targets[4]),
        "muscle": functional.smooth_l1_loss(muscle_error, torch.zeros_like(muscle_error), beta=0.2),
        "spans": _binary(outputs.frames[..., heads.SPAN_COLUMNS], batch["span"]),
        "evidence": _binary(outputs.frames[..., heads.CYCLE_COLUMNS], evidence),
        "cycles": _binary(outputs.cycle_logits, outputs.cycle_targets),
    }
    return {name: WEIGHTS[name] * part for name, part in parts.items()}


def total_loss(outputs: Outputs, batch: Batch) -> Tensor:
    return torch.stack(list(losses(outputs, batch).values())).sum()


def unsteadiness(outputs: Outputs, batch: Batch) -> Tensor:
    """For a `twinned` batch: how far the chances of a cycle's labels differ from its twin's, summed over the labels."""
    cycles = int(batch["cycle_number"][: len(batch["input"]) // 2].max()) + 1
    twins = outputs.cycle_logits[cycles:]
    known = outputs.cycle_targets[cycles:] >= NO
    difference = outputs.cycle_logits[: len(twins)].sigmoid() - twins.sigmoid()
    return (difference.abs() * known).sum() / max(len(twins), 1)


def _binary(logits: Tensor, targets: Tensor) -> Tensor:
    """Summed over heads and averaged over all rows, known or not, so that a rarely labelled head is not magnified."""
    total = functional.binary_cross_entropy_with_logits(
        logits, (targets == YES).to(logits.dtype), (targets >= NO).to(logits.dtype), reduction="sum"
    )
    return total * logits.shape[-1] / max(logits.numel(), 1)


def _categorical(logits: Tensor, targets: Tensor) -> Tensor:
    picked = logits.log_softmax(0).gather(0, targets.clamp(min=0).long()[None])[0]
    return -(picked * (targets >= 0)).mean()
