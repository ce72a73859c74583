"""The bound on a box of beams, through the cap of the sphere that encloses it."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.circle import normalize, squared, unit
from irsbench.exact.beam_boxes.cells import unpack
from irsbench.exact.beam_boxes.discs import DiscTable
from irsbench.exact.beam_boxes.majorants import LEAST_REACH, WIDEST_SINE, above_absolute, above_modulus
from irsbench.exact.numerics.ball import ball_maximum, quadratic
from irsbench.exact.numerics.sign_rows import as_beams


class Cap(NamedTuple):
    """Every beam of a box is a multiple of centre + tangents · e, for some ‖e‖ ≤ 1."""

    centre: Tensor
    """(N, d) of unit length."""
    tangents: Tensor
    """(N, d, d−1) orthogonal to it, and as long as the tangent of the cap's angle."""
    sine: Tensor
    secant: Tensor

    @staticmethod
    def around(cells: Tensor, complex_beams: bool) -> "Cap":
        """The caps that enclose the boxes."""
        pivot, centre, half = unpack(cells)
        sine = half.norm(dim=1) / centre.norm(dim=1)
        secant = (1 - sine.clamp(max=WIDEST_SINE) ** 2).rsqrt()
        centre = normalize(as_beams(centre) if complex_beams else centre)
        return Cap(centre, (sine * secant)[:, None, None] * _tangent_basis(centre, pivot), sine, secant)

    def bound(self, constant: Tensor, gradient: Tensor, hessian: Tensor, level: Tensor) -> Tensor:
        """(N,) the amplitude's bound, given a quadratic q(e) above it at centre + tangents · e.

        That beam's length is at least 1 + (sec − 1)‖e‖², by concavity in ‖e‖². So for any level T ≥ 0, with
        E = max q(e) − T − T(sec − 1)‖e‖², the amplitude is at most T + E / length.
        """
        hessian.diagonal(dim1=1, dim2=2).sub_((2 * level * (self.secant - 1))[:, None])
        excess = constant + ball_maximum(gradient, hessian) - level
        upper = level + torch.where(excess > 0, excess, excess / self.secant)
        return torch.where(self.sine <= WIDEST_SINE, upper, math.inf)


def cap_bound(rows: Tensor, cells: Tensor, target: Tensor) -> tuple[Tensor, Tensor]:
    """A bound (N,) on Σ|b_i f| over the unit beams of each box, and that sum at the box's centre."""
    cap = Cap.around(cells, rows.is_complex())
    z = rows @ cap.centre[:, :, None]
    size = z.abs()[:, :, 0]
    if rows.shape[2] == 1:
        return size.sum(1), size.sum(1)
    steps = unit(z).conj() * (rows @ cap.tangents)
    reach = squared(steps).sum(2).sqrt() + LEAST_REACH
    if rows.is_complex():
        majorant = above_modulus(size, reach, share=0.5 / steps.shape[2])
    else:
        majorant = above_absolute(size, reach, share=1 / steps.shape[2])
    constant = (size + majorant.along * majorant.offset**2 / 2).sum(1)
    gradient, hessian = quadratic(
        steps, 1 - majorant.along * majorant.offset, majorant.along, majorant.across
    )
    return cap.bound(constant, gradient, hessian, torch.maximum(target, size.sum(1))), size.sum(1)


def disc_bound(rows: Tensor, table: DiscTable, cells: Tensor, level: Tensor) -> Tensor:
    """A bound (N,) on Σ σ(b_i f) + Re(b_n f) over the unit beams of each box, as real vectors.

    Turned so that it starts on the positive axis, b_i f stays in an ellipse. The angle that this subtends
    chooses a disc (c, R), and `above_modulus` then covers R |b_i f|.
    """
    cap = Cap.around(cells, complex_beams=False)
    z = (rows @ as_beams(cap.centre)[:, :, None])[:, :, 0]
    size, steps = z.abs(), unit(z).conj()[:, :, None] * (rows @ as_beams(cap.tangents.mT).mT)
    reach, sideways = steps.real.norm(dim=2) + LEAST_REACH, steps.imag.norm(dim=2)
    window = torch.where(size > reach, sideways.atan2((size**2 - reach**2).sqrt()), math.pi)
    centres, radii = table.look_up(z.angle(), window)
    centres[:, -1], radii[:, -1] = 1, 0
    majorant = above_modulus(size, reach, share=1 / steps.shape[2])
    constant = ((centres * z).real + radii * (size + majorant.along * majorant.offset**2 / 2)).sum(1)
    slopes = centres * unit(z) + radii * (1 - majorant.along * majorant.offset)
    hessian = steps.real.mT @ ((radii * majorant.along)[:, :, None] * steps.real)
    hessian += steps.imag.mT @ ((radii * majorant.across)[:, :, None] * steps.imag)
    return cap.bound(constant, (slopes[:, None] @ steps)[:, 0].real, hessian, level.clamp(min=0))


def _tangent_basis(centre: Tensor, pivot: Tensor) -> Tensor:
    """(N, r, r−1) orthonormal columns ⟂ the unit centres: a Householder reflection less its pivot column."""
    rank = centre.shape[1]
    identity = torch.eye(rank, dtype=centre.dtype, device=centre.device)
    normal = centre * centre.gather(1, pivot[:, None]).real.sign() + identity[pivot]
    reflection = (
        identity - normal[:, :, None] * normal.conj()[:, None] / normal.gather(1, pivot[:, None])[:, None]
    )
    others = torch.arange(rank - 1, device=centre.device)
    others = others + (others >= pivot[:, None])
    return reflection.gather(2, others[:, None].expand(-1, rank, -1))
