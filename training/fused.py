"""A residual layer of `training.network` with its gradient written out.

On a CPU, the padding, slicing and copying that autograd adds to so small a layer take longer than its arithmetic.
"""

from typing import Any

import torch
from torch import Tensor


class FusedResidual(torch.autograd.Function):
    """For batches of (crops, rows, channels) that start on a blank memory."""

    @staticmethod
    def forward(context: Any, x: Tensor, dilation: int, ahead: int, *weights: Tensor) -> Tensor:
        convolution, convolution_bias, mix, mix_bias = weights
        taps = x.new_empty(*x.shape[:2], 3, x.shape[2])
        for tap, late in enumerate((2 * dilation, dilation, 0)):
            taps[:, :late, tap] = 0
            taps[:, late:, tap] = _before(x, late)
        taps = taps.view(-1, 3 * x.shape[2])
        hidden = torch.addmm(convolution_bias, taps, convolution.T).relu_()
        out = torch.addmm(mix_bias, hidden, mix.T).view(x.shape)
        out[:, ahead:] += _before(x, ahead)
        context.save_for_backward(taps, hidden, convolution, mix)
        context.lags = dilation, ahead
        return out

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        (taps, hidden, convolution, mix), (dilation, ahead) = context.saved_tensors, context.lags
        of_out = gradients[0].contiguous()
        of_rows = of_out.view(hidden.shape)
        of_hidden = torch.ops.aten.threshold_backward(of_rows @ mix, hidden, 0)
        of_taps = (of_hidden @ convolution).view(*of_out.shape[:2], 3, -1)
        of_x = of_taps[:, :, 2].clone(memory_format=torch.contiguous_format)
        for late, part in ((2 * dilation, of_taps[:, :, 0]), (dilation, of_taps[:, :, 1]), (ahead, of_out)):
            _before(of_x, late).add_(part[:, late:])
        ones = hidden.new_ones(1, len(hidden))
        return of_x, None, None, of_hidden.T @ taps, (ones @ of_hidden)[0], of_rows.T @ hidden, (ones @ of_rows)[0]


def _before(x: Tensor, rows: int) -> Tensor:
    """All but the last rows of each crop."""
    return x[:, : max(x.shape[1] - rows, 0)]
