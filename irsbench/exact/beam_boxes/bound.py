"""The bound on a box of beams, through the cap of the sphere that encloses it."""

import math

import torch
from torch import Tensor

from irsbench.circle import normalize, squared, unit
from irsbench.exact.beam_boxes.cells import unpack
from irsbench.exact.beam_boxes.majorants import LEAST_REACH, WIDEST_SINE, above_absolute, above_modulus
from irsbench.exact.numerics.ball import ball_maximum, quadratic
from irsbench.exact.numerics.sign_rows import as_beams


def cap_bound(rows: Tensor, cells: Tensor, target: Tensor) -> tuple[Tensor, Tensor]:
    """A bound (N,) on Σ|b_i f| over the unit beams of each box, and that sum at the box's centre.

    Every beam of the box is a multiple of c + ρe, where c is the unit centre, e ⟂ c, ‖e‖ ≤ 1, and ρ is
    the tangent of the enclosing cap's angle. The rows' majorants add up to a quadratic q(e). The
    beam's length is at least 1 + (sec − 1)‖e‖², by concavity in ‖e‖². So for any level T ≥ 0, with
    E = max q(e) − T − T(sec − 1)‖e‖², the amplitude is at most T + E / length.
    """
    pivot, centre, half = unpack(cells)
    sine = half.norm(dim=1) / centre.norm(dim=1)
    secant = (1 - sine.clamp(max=WIDEST_SINE) ** 2).rsqrt()
    centre = normalize(as_beams(centre) if rows.is_complex() else centre)
    z = rows @ centre[:, :, None]
    size = z.abs()[:, :, 0]
    if rows.shape[2] == 1:
        return size.sum(1), size.sum(1)
    steps = (sine * secant)[:, None, None] * unit(z).conj() * (rows @ _tangent_basis(centre, pivot))
    reach = squared(steps).sum(2).sqrt() + LEAST_REACH
    if rows.is_complex():
        majorant = above_modulus(size, reach, share=0.5 / steps.shape[2])
    else:
        majorant = above_absolute(size, reach, share=1 / steps.shape[2])
    constant = (size + majorant.along * majorant.offset**2 / 2).sum(1)
    gradient, hessian = quadratic(
        steps, 1 - majorant.along * majorant.offset, majorant.along, majorant.across
    )
    level = torch.maximum(target, size.sum(1))
    hessian.diagonal(dim1=1, dim2=2).sub_((2 * level * (secant - 1))[:, None])
    excess = constant + ball_maximum(gradient, hessian) - level
    upper = level + torch.where(excess > 0, excess, excess / secant)
    return torch.where(sine <= WIDEST_SINE, upper, math.inf), size.sum(1)


def _tangent_basis(centre: Tensor, pivot: Tensor) -> Tensor:
    """(N, r, r−1) orthonormal columns ⟂ the unit centres: a Householder reflection less its pivot column."""
    rank = centre.shape[1]
    identity = torch.eye(rank, dtype=centre.dtype, device=centre.device)
    normal = centre + identity[pivot]
    reflection = (
        identity - normal[:, :, None] * normal.conj()[:, None] / normal.gather(1, pivot[:, None])[:, None]
    )
    others = torch.arange(rank - 1, device=centre.device)
    others = others + (others >= pivot[:, None])
    return reflection.gather(2, others[:, None].expand(-1, rank, -1))
