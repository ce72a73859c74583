"""Eigenvalues on any device. Wherever a bound rests on a GPU's result, a second means confirms it."""

import math

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.numerics.constants import EPSILON

AT_ONCE = 4096  # matrices, since CUDA's solver refuses a batch of about 32,000
SKEW = 5e-13  # by which confirmed eigenvectors may miss being orthonormal


def eigh(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """As `torch.linalg.eigh`, for a batch of any size."""
    pieces = [torch.linalg.eigh(piece) for piece in matrices.flatten(0, -3).split(AT_ONCE)]
    values, vectors = pieces[0] if len(pieces) == 1 else map(torch.cat, zip(*pieces, strict=True))
    return values.view(matrices.shape[:-1]), vectors.view(matrices.shape)


def unitary_eigh(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """`eigh` for a bound that needs only orthonormal vectors. Any that are not become NaN."""
    values, vectors = eigh(matrices)
    if is_trusted(matrices):
        return values, vectors
    return values, vectors.where(_are_orthonormal(vectors)[..., None, None], math.nan)


def largest_eigenvalue(matrices: Tensor) -> Tensor:
    """(N,) for Hermitian (N, d, d) matrices. It is infinite where it cannot be confirmed."""
    largest = torch.cat([torch.linalg.eigvalsh(piece)[:, -1] for piece in matrices.split(AT_ONCE)])
    return largest if is_trusted(matrices) else factor_above(largest, matrices)[0]


def eigenvalues_at_most(matrices: Tensor) -> Tensor:
    """(..., d) rising bounds on the eigenvalues of computed Gram matrices; NaN for any that is not finite."""
    finite = matrices.isfinite().all((-2, -1), keepdim=True)
    # Only the largest can be confirmed by a second means, so LAPACK finds them all.
    values: Tensor = torch.linalg.eigvalsh(matrices.where(finite, 0).cpu()).to(matrices.device)
    order = matrices.shape[-1]
    allowance = 16 * (order + 4) * EPSILON * values.abs().sum(-1, keepdim=True)
    return (values + allowance).where(finite[..., 0], math.nan)


def factor_above(level: Tensor, matrices: Tensor) -> tuple[Tensor, Tensor]:
    """A slightly higher level λ, and the Cholesky factor of λI − A, which exists only if λ is above A's
    eigenvalues. Where it does not, λ is infinite.
    """
    order = matrices.shape[-1]
    raised = level + 8 * order * EPSILON * (squared(matrices).sum((1, 2)).sqrt() + level.abs()) + 1e-300
    factor, failed = torch.linalg.cholesky_ex(raised[:, None, None] * _identity(matrices) - matrices)
    return raised.where(failed == 0, math.inf), factor


def principal_axes(rows: Tensor) -> tuple[Tensor, Tensor]:
    """The singular values and Vᴴ of (N, n, d) rows. The CPU repeats a factorisation that does not hold."""
    left, singular, right = torch.linalg.svd(rows, full_matrices=False)
    if not is_trusted(rows):
        missed = squared((left * singular[:, None]) @ right - rows).sum((1, 2))
        close = missed <= (64 * EPSILON) ** 2 * min(rows.shape[1:]) * squared(rows).sum((1, 2))
        if not (close & _are_orthonormal(left) & _are_orthonormal(right.mH)).all():
            singular, right = (part.to(rows.device) for part in principal_axes(rows.cpu()))
    return singular, right


def is_trusted(matrices: Tensor) -> bool:
    """LAPACK is. Wrong eigenvalues have been reported for a build of CUDA (pytorch#192483)."""
    return matrices.device.type == "cpu"


def _are_orthonormal(columns: Tensor) -> Tensor:
    return squared(columns.mH @ columns - _identity(columns)).sum((-2, -1)) <= SKEW**2


def _identity(matrices: Tensor) -> Tensor:
    return torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)
