"""The last step of every node's bound: the maximum of a quadratic over the unit ball."""

import math

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.numerics.spectra import eigh, factor_above, is_trusted

NEWTON_STEPS = 8


def quadratic(rows: Tensor, slope: Tensor, along: Tensor, across: Tensor) -> tuple[Tensor, Tensor]:
    """The gradient and Hessian of Σ slope·P + ½ along·P² + ½ across·Q², where P + jQ = b_i f.

    `rows` is (N, n, r), the weights are (N, n), and the variables are the real and imaginary parts of f.
    For real rows f is real, and so Q = 0.
    """
    first = torch.cat([rows.real, -rows.imag], dim=2) if rows.is_complex() else rows
    hessian = first.mT @ (along[:, :, None] * first)
    if rows.is_complex():
        second = torch.cat([rows.imag, rows.real], dim=2)
        hessian += second.mT @ (across[:, :, None] * second)
    return (slope[:, None] @ first)[:, 0], hessian


def ball_maximum(gradient: Tensor, hessian: Tensor) -> Tensor:
    """An upper bound (N,) on gᵀx + ½ xᵀHx over ‖x‖ ≤ 1, for g (N, d) and symmetric H (N, d, d).

    For any λ ≥ 0 with λI ≻ H, adding ½λ(1 − ‖x‖²) ≥ 0 and maximising over all x gives
    ½λ + ½ gᵀ(λI − H)⁻¹g. Newton's method only chooses λ, so its accuracy affects tightness alone.
    The result is infinite where the input is not finite.
    """
    finite = hessian.isfinite().flatten(1).all(1) & gradient.isfinite().all(1)
    hessian = hessian.nan_to_num() * finite[:, None, None]
    values, vectors = eigh(hessian)
    weights = squared(vectors.mH @ gradient[:, :, None])[:, :, 0]
    least = (values[:, -1:] + 1e-15 * values[:, -1:].abs()).clamp(min=0) + 1e-30
    multiplier = torch.maximum(least, (values + weights.sqrt()).amax(1, keepdim=True))
    for _ in range(NEWTON_STEPS):
        inverse = 1 / (multiplier - values)
        length = (weights * inverse**2).sum(1, keepdim=True)
        slope = (weights * inverse**3).sum(1, keepdim=True).clamp(min=1e-300)
        multiplier = torch.maximum(least, multiplier + (length.sqrt() - 1) * length / slope)
    bound = (multiplier[:, 0] + (weights / (multiplier - values)).sum(1)) / 2
    if not is_trusted(hessian):  # the same bound again, with no use of the eigenvalues
        level, factor = factor_above(multiplier[:, 0], hessian)
        solved = torch.linalg.solve_triangular(factor, gradient[:, :, None], upper=False)
        bound = ((level + squared(solved).sum((1, 2))) / 2).nan_to_num(math.inf, math.inf)
    return torch.where(finite, bound, math.inf)
