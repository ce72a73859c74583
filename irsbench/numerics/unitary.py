"""Unitary matrices: the nearest one, and a quick one for a local search."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from irsbench.circle import squared


class _Polar(torch.autograd.Function):
    """PyTorch's gradient of the SVD is infinite where singular values coincide. That of U Vᴴ is not."""

    @staticmethod
    def forward(context: Any, matrices: Tensor) -> Tensor:
        left, singular, right = torch.linalg.svd(matrices.nan_to_num(0, 0, 0))
        context.save_for_backward(left, singular, right)
        nearest: Tensor = left @ right
        return nearest

    @staticmethod
    def backward(context: Any, slope: Tensor) -> Tensor:
        left, singular, right = context.saved_tensors
        turned, sums = left.mH @ slope @ right.mH, singular[..., :, None] + singular[..., None, :]
        gradient: Tensor = left @ ((turned - turned.mH) / sums.where(sums > 0, torch.inf)) @ right
        return gradient


def nearest_unitary(matrices: Tensor, symmetric: bool = False) -> Tensor:
    """The nearest unitary matrices, or the nearest that are symmetric too. They are differentiable."""
    polar: Callable[[Tensor], Tensor] = _Polar.apply
    if not symmetric:
        return polar(matrices)
    # The polar factor of a symmetric matrix is symmetric, unless the matrix is singular. So a first pass
    # with a tiny ridge chooses what to do on the null space, and a second one removes that ridge's effect.
    double = _symmetric_part(matrices.to(torch.complex128))
    size = squared(double.detach()).sum((-2, -1), keepdim=True).sqrt().clamp(min=1e-200)
    first = polar(double + 1e-8 * size * torch.eye(matrices.shape[-1], device=matrices.device))
    return polar(double + 1e-4 * size * _symmetric_part(first)).to(matrices.dtype)


def orthonormalised(matrices: Tensor) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
    """The Q of X = QR, and the way back from a gradient in Q to that in X."""
    R = torch.linalg.cholesky_ex(matrices.mH @ matrices, upper=True)[0]
    Q = torch.linalg.solve_triangular(R, matrices, upper=True, left=False)

    def pull_back(slope: Tensor) -> Tensor:
        turned = Q.mH @ slope
        skew = turned - turned.mH
        lower = (skew.tril() + skew.tril(-1)) / 2
        gradient: Tensor = torch.linalg.solve_triangular(R.mH, Q @ lower, upper=False, left=False)
        return gradient

    return Q, pull_back


def _symmetric_part(matrices: Tensor) -> Tensor:
    return (matrices + matrices.mT) / 2
