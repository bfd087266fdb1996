"""Keeping the hidden units awake.

A unit that never fires gets no gradient, and so never fires again. Muon's steps have one size whether a layer is of use
yet or not, and the quickest way to be rid of their noise is to fall silent. Whole layers of the slow path are lost so.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from training.network import Network, Residual

# A unit should fire on this share of the rows.
_LEAST_SHARE = 0.05
# The other weights must have time to follow, so a bias rises by a part of what it lacks, and by no more than this.
_PART, _LARGEST_RISE = 0.3, 0.2
_ROWS = 600


@torch.no_grad()
def bias_rises(network: Network, steps: Tensor) -> list[tuple[nn.Parameter, Tensor]]:
    """For each residual layer, its hidden bias and what to add to it, judged on one batch."""
    rises = []

    def judge(layer: Residual, inputs: tuple[Tensor]) -> None:
        drive = layer.convolution(functional.pad(inputs[0], (0, 0, layer.reach, 0))).flatten(0, 1).float()
        lacking = -drive[:: max(len(drive) // _ROWS, 1)].quantile(1 - _LEAST_SHARE, dim=0)
        rises.append((layer.convolution.bias, (_PART * lacking).clamp(0, _LARGEST_RISE)))

    hooks = [layer.register_forward_pre_hook(judge) for layer in network.modules() if isinstance(layer, Residual)]
    network(steps)
    for hook in hooks:
        hook.remove()
    return rises
