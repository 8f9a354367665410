"""SOAP (Vyas and others, 2024): Adam in the eigenbasis of each weight matrix's gradient statistics.

Our networks must fit a policy to a part in a thousand, which is badly conditioned. Their matrices are small, so the
eigenvectors cost little.
"""

import math
from collections.abc import Iterable
from typing import Any

import torch

_MOMENTUM, _MEMORY = 0.9, 0.99
_REFRESH_STEPS = 10
_WARM_UP_STEPS = 20


class Soap(torch.optim.Optimizer):
    """The optimiser. A vector is treated as a matrix of one column."""

    def __init__(self, parameters: Iterable[torch.Tensor], lr: float) -> None:
        super().__init__(parameters, {"lr": lr})

    @torch.no_grad()
    def step(self, closure: Any = None) -> None:  # type: ignore[override]
        for group in self.param_groups:
            for parameter in group["params"]:
                if parameter.grad is not None:
                    direction = _direction(self.state[parameter], parameter.grad.view(len(parameter), -1))
                    parameter.sub_(direction.view_as(parameter), alpha=group["lr"])


def _direction(state: dict[str, torch.Tensor], gradient: torch.Tensor) -> torch.Tensor:
    if not state:
        rows, columns = gradient.shape
        state |= {"step": torch.zeros(()), "mean": torch.zeros_like(gradient), "square": torch.zeros_like(gradient)}
        state |= {"left": gradient.new_zeros(rows, rows), "right": gradient.new_zeros(columns, columns)}
    step = int(state["step"].add_(1))
    state["left"].addmm_(gradient, gradient.T, beta=_MEMORY, alpha=1 - _MEMORY)
    state["right"].addmm_(gradient.T, gradient, beta=_MEMORY, alpha=1 - _MEMORY)
    if step < _REFRESH_STEPS or step % _REFRESH_STEPS == 0:
        state["left_basis"], state["right_basis"] = _eigenvectors(state["left"]), _eigenvectors(state["right"])

    left, right = state["left_basis"], state["right_basis"]
    state["mean"].lerp_(gradient, 1 - _MOMENTUM)
    state["square"].lerp_((left.T @ gradient @ right).square_(), 1 - _MEMORY)
    rotated = (left.T @ state["mean"] @ right).div_(state["square"].sqrt().add_(1e-8))
    correction = math.sqrt(1 - _MEMORY**step) / (1 - _MOMENTUM**step) * min(step / _WARM_UP_STEPS, 1.0)
    return (left @ rotated @ right.T).mul_(correction)


def _eigenvectors(matrix: torch.Tensor) -> torch.Tensor:
    ridge = 1e-8 * torch.eye(len(matrix), device=matrix.device)
    vectors: torch.Tensor = torch.linalg.eigh((matrix / (matrix.trace() + 1e-30) + ridge).double())[1]
    return vectors.to(matrix.dtype).contiguous()
