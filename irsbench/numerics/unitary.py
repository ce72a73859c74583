"""Unitary matrices: the nearest one, and a quick one for a local search."""

from collections.abc import Callable

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.support.devices import float64_device

ORDERS = 3  # of the derivatives of the nearest unitary matrix that are right


def nearest_unitary(matrices: Tensor, symmetric: bool = False) -> Tensor:
    """The nearest unitary matrices, or the nearest that are symmetric too. They are differentiable."""
    moved = matrices.to(float64_device(matrices.device))
    if not symmetric:
        return _polar(moved).to(matrices.device)
    # The polar factor of a symmetric matrix is symmetric, unless the matrix is singular. So a first pass
    # with a tiny ridge chooses what to do on the null space, and a second one removes that ridge's effect.
    double = _symmetric_part(moved.to(torch.complex128))
    size = squared(double.detach()).sum((-2, -1), keepdim=True).sqrt().clamp(min=1e-200)
    first = _polar(double + 1e-8 * size * torch.eye(double.shape[-1], device=double.device))
    return _polar(double + 1e-4 * size * _symmetric_part(first)).to(matrices.dtype).to(matrices.device)


def _polar(matrices: Tensor) -> Tensor:
    """U Vᴴ of the SVD. PyTorch's derivatives of the SVD are infinite where singular values coincide.

    So the SVD is held fixed, and the result is U Q Vᴴ for the unitary Q that makes Qᴴ Uᴴ X V Hermitian. Q is
    exactly I, but each step of the iteration for it makes one more order of its derivatives right.
    """
    finite = matrices.where(matrices.isfinite(), 0)
    left, singular, right = torch.linalg.svd(finite.detach())
    turned = torch.diag_embed(singular) + left.mH @ (finite - finite.detach()) @ right.mH
    weights = (singular[..., :, None] + singular[..., None, :]).reciprocal().nan_to_num(0, 0, 0)
    identity = torch.eye(turned.shape[-1], dtype=turned.dtype, device=turned.device)
    for _ in range(ORDERS):
        skew = weights * (turned - turned.mH)
        step = identity + skew + skew @ skew / 2  # unitary up to the third order
        left = left @ step
        turned = step.mH @ turned
    nearest: Tensor = left @ right
    return nearest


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
