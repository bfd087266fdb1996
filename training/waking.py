"""Giving hidden units that have fallen silent a new start: one that never fires gets no gradient, and stays so."""

import torch
from torch import Tensor
from torch.nn import functional

from training.network import Network, Residual

# Shares of the rows on which a unit fires: below the first it is silent, and it starts again at the second.
_SILENT_SHARE, _FRESH_SHARE = 0.002, 0.3
_FRESH_WEIGHT = 0.04


@torch.no_grad()
def wake(network: Network, steps: Tensor) -> None:
    """Draw the units that are silent on this batch anew. Nothing reads them at first, so answers hardly change."""

    def redraw(layer: Residual, inputs: tuple[Tensor]) -> None:
        convolution, past = layer.convolution, functional.pad(inputs[0], (0, 0, layer.reach, 0))
        silent = (convolution(past) > 0).float().mean((0, 1)) < _SILENT_SHARE
        convolution.weight[silent] = _FRESH_WEIGHT * torch.randn_like(convolution.weight[silent])
        convolution.bias.sub_(silent * convolution(past).flatten(0, 1).quantile(1 - _FRESH_SHARE, dim=0))
        layer.mix.weight[:, silent] = 0

    hooks = [layer.register_forward_pre_hook(redraw) for layer in network.modules() if isinstance(layer, Residual)]
    network(steps)
    for hook in hooks:
        hook.remove()
