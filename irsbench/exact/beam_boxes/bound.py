"""The bound on a box of beams, through the cap of the sphere that encloses it.

A cell holds the points u whose best beam lies in its box. If that beam is at an angle δ from a unit beam f,
then f reaches at least cos δ of u's amplitude. So a bound on an inner cap, over the cosine of the rim
that is left, holds for the whole cell.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.circle import normalize, squared, unit
from irsbench.exact.beam_boxes.cells import unpack
from irsbench.exact.beam_boxes.discs import DiscTable
from irsbench.exact.beam_boxes.majorants import LEAST_REACH, above_absolute, above_modulus
from irsbench.exact.beam_boxes.settings import RIM_SHARE, RIM_SLOPE, WIDEST_SINE
from irsbench.exact.common.ball import ball_maximum, quadratic
from irsbench.exact.common.sign_rows import as_beams


class Cap(NamedTuple):
    """The inner cap: the multiples of centre + tangents · e with ‖e‖ ≤ 1."""

    tangents: Tensor
    """(N, d, d−1) orthogonal to the centre, and as long as the tangent of the inner cap's angle."""
    secant: Tensor
    cosine: Tensor
    """(N,) of the cap that encloses the box; 0 if that is too wide."""
    rim: Tensor
    """(N,) the cosine of the angle between the two."""

    @staticmethod
    def around(cells: Tensor, centre: Tensor, value: Tensor, target: Tensor) -> "Cap":
        """The further the `value` at the unit centre is below the target, the wider the rim."""
        pivot, middle, half = unpack(cells)
        widest = half.norm(dim=1) / middle.norm(dim=1)
        sine = widest.clamp(max=WIDEST_SINE)
        slack = (1 - value / target).nan_to_num().clamp(0, 1)
        cosine = (1 - sine**2).sqrt()
        share = (RIM_SLOPE * slack / sine**2).nan_to_num().clamp(max=RIM_SHARE)
        rim = torch.where(1 - slack <= cosine, cosine, 1 - slack * share)
        rim_sine = (1 - rim**2).sqrt()
        radius = (sine * rim - cosine * rim_sine).clamp(min=0) / (cosine * rim + sine * rim_sine)
        tangents = radius[:, None, None] * _tangent_basis(centre, pivot)
        return Cap(tangents, (1 + radius**2).sqrt(), cosine * (widest <= WIDEST_SINE), rim)

    def bound(
        self, constant: Tensor, gradient: Tensor, hessian: Tensor, value: Tensor, target: Tensor
    ) -> Tensor:
        """(N,) the cell's bound, given a quadratic q(e) above the amplitude at centre + tangents · e.

        That beam's length is at least 1 + (sec − 1)‖e‖², by concavity in ‖e‖². So for any level T ≥ 0, with
        E = max q(e) − T − T(sec − 1)‖e‖², the amplitude on the inner cap is at most T + E / length.
        """
        level = torch.maximum(target * self.rim, value).clamp(min=0)
        hessian.diagonal(dim1=1, dim2=2).sub_((2 * level * (self.secant - 1))[:, None])
        excess = constant + ball_maximum(gradient, hessian) - level
        inner = level + torch.where(excess > 0, excess, excess / self.secant)
        return torch.where(self.cosine > 0, inner / self.rim, math.inf)


def cap_bound(rows: Tensor, cells: Tensor, target: Tensor) -> tuple[Tensor, Tensor]:
    """A bound (N,) on each cell, where a unit beam f reaches Σ|b_i f|; and that sum at the box's centre."""
    centre = normalize(as_beams(unpack(cells)[1]) if rows.is_complex() else unpack(cells)[1])
    z = rows @ centre[:, :, None]
    size = z.abs()[:, :, 0]
    value = size.sum(1)
    if rows.shape[2] == 1:
        return value, value
    cap = Cap.around(cells, centre, value, target)
    steps = unit(z).conj() * (rows @ cap.tangents)
    reach = squared(steps).sum(2).sqrt() + LEAST_REACH
    if rows.is_complex():
        majorant = above_modulus(size, reach, share=0.5 / steps.shape[2])
    else:
        majorant = above_absolute(size, reach, share=1 / steps.shape[2])
    constant = value + (majorant.along * majorant.offset**2 / 2).sum(1)
    gradient, hessian = quadratic(
        steps, 1 - majorant.along * majorant.offset, majorant.along, majorant.across
    )
    return cap.bound(constant, gradient, hessian, value, target).fmin(value / cap.cosine), value


def disc_bound(rows: Tensor, table: DiscTable, cells: Tensor, value: Tensor, target: Tensor) -> Tensor:
    """A bound (N,) on each cell of real vectors, where a unit beam f reaches Σ σ(b_i f) + Re(b_n f).

    Turned so that it starts on the positive axis, b_i f stays in an ellipse. The angle that this subtends
    chooses a disc (c, R), and `above_modulus` then covers R |b_i f|. `value` is about what the centre
    reaches.
    """
    centre = normalize(unpack(cells)[1])
    cap = Cap.around(cells, centre, value, target)
    z = (rows @ as_beams(centre)[:, :, None])[:, :, 0]
    size = z.abs()
    steps = unit(z).conj()[:, :, None] * (rows @ as_beams(cap.tangents.mT).mT)
    reach = steps.real.norm(dim=2) + LEAST_REACH
    sideways = steps.imag.norm(dim=2)
    window = torch.where(size > reach, sideways.atan2((size**2 - reach**2).sqrt()), math.pi)
    centres, radii = table.look_up(z.angle(), window)
    centres[:, -1] = 1
    radii[:, -1] = 0
    majorant = above_modulus(size, reach, share=1 / steps.shape[2])
    constant = ((centres * z).real + radii * (size + majorant.along * majorant.offset**2 / 2)).sum(1)
    slopes = centres * unit(z) + radii * (1 - majorant.along * majorant.offset)
    hessian = steps.real.mT @ ((radii * majorant.along)[:, :, None] * steps.real)
    hessian += steps.imag.mT @ ((radii * majorant.across)[:, :, None] * steps.imag)
    return cap.bound(constant, (slopes[:, None] @ steps)[:, 0].real, hessian, value, target)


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
