"""Muon for the hidden matrices and AdamW for the rest, as one optimiser.

Muon (Jordan and others, 2024) orthogonalises each update, and reaches a given loss here in far fewer steps than AdamW.
PyTorch's own Muon works in bfloat16, which most CPUs emulate slowly, and takes matrices only.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

_NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)
_MOMENTUM = 0.93
# The layers that look far back learn about patients, of whom a batch has only a dozen. At the full rate their noise
# outweighs their use, and they fall silent for good.
_PATIENT_LAYERS, _PATIENT_PACE = ("slow.", "early.3."), 0.2
# Whether this processor multiplies bfloat16 itself, which is several times faster than float32. Older releases of
# PyTorch cannot tell.
HAS_BFLOAT16 = hasattr(torch.cpu, "get_capabilities") and bool(torch.cpu.get_capabilities().get("avx512_bf16"))


class Muon(torch.optim.AdamW):
    """One learning rate serves both kinds of update: Muon's is scaled to the size of a typical Adam step."""

    def __init__(self, network: nn.Module, learning_rate: float, weight_decay: float, bfloat16: bool = False) -> None:
        hidden = {name: p for name, p in network.named_parameters() if p.dim() == 2 and "head" not in name}
        others = [p for name, p in network.named_parameters() if name not in hidden]
        groups: list[dict[str, Any]] = [{"params": others, "weight_decay": 0.0}, {"params": list(hidden.values())}]
        super().__init__(groups, learning_rate, betas=(0.9, 0.99), weight_decay=weight_decay, foreach=True)
        self._pace = {p: _PATIENT_PACE if name.startswith(_PATIENT_LAYERS) else 1.0 for name, p in hidden.items()}
        self._precision = torch.bfloat16 if bfloat16 and HAS_BFLOAT16 else torch.float32

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        group = self.param_groups[1]
        by_shape = defaultdict(list)
        for matrix in group["params"]:
            by_shape[matrix.shape].append(matrix)
        with torch.no_grad():
            for shape, matrices in by_shape.items():
                updates = torch.stack([self._look_ahead(matrix) for matrix in matrices])
                updates = _orthogonalise(updates.to(self._precision))
                for matrix, update in zip(matrices, updates, strict=True):
                    rate = group["lr"] * self._pace[matrix]
                    matrix.mul_(1 - rate * group["weight_decay"])
                    matrix.sub_(update, alpha=rate * 0.2 * max(shape) ** 0.5)
                    matrix.grad = None  # which keeps AdamW off it
        super().step()
        return loss

    def _look_ahead(self, matrix: Tensor) -> Tensor:
        """Nesterov momentum."""
        assert matrix.grad is not None
        state = self.state[matrix]
        if not state:
            state.update(step=torch.zeros(()), momentum=torch.zeros_like(matrix))
        return matrix.grad.lerp(state["momentum"].lerp_(matrix.grad, 1 - _MOMENTUM), _MOMENTUM)


def _orthogonalise(x: Tensor) -> Tensor:
    if x.shape[1] > x.shape[2]:
        return _orthogonalise(x.mT).mT
    a, b, c = _NEWTON_SCHULZ
    x = x / (x.norm(dim=(1, 2), keepdim=True) + 1e-12)
    for _ in range(5):
        gram = x @ x.mT
        x = torch.baddbmm(x, torch.baddbmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x
