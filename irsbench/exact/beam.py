"""The `beam` engine: a search over transmit beams, whose dimension does not depend on M.

The best amplitude for a unit beam f is Σ|b_i f|. With discrete phases it is the same sum over real
rows and a real beam (see `signs`), so one search serves both.
"""

import math
from functools import partial

import torch
from torch import Tensor

from irsbench.circle import nearest, normalize, squared, unit
from irsbench.exact import boxes, kernels
from irsbench.exact.ascent import project
from irsbench.exact.ball import ball_maximum, quadratic
from irsbench.exact.engine import Evaluation
from irsbench.exact.majorants import above_absolute, above_modulus
from irsbench.exact.signs import as_beams, sign_rows

WIDEST_SINE = 0.8  # a wider cap proves nothing useful
LEAST_REACH = 1e-15


class Beam:
    """Bounds a box of beams through the cap of the sphere that encloses it."""

    def __init__(self, rows: Tensor, bits: int | None, fused: bool) -> None:
        self._true_rows, self._bits = rows, bits
        self.rows = rows if bits is None else sign_rows(rows, bits)
        self._parts = 2 if bits is None else 1
        self._planes = kernels.planes(self.rows) if fused else None
        size, width = self.rows.shape[1], 2 * rows.shape[2]
        self.cell_bytes = 64 * width if fused else 8 * size * (8 * width + 16) + 32 * width**2
        self.batch = max(2, (40_000_000 if fused else 1_000_000) // ((size + 8 * width) * width))
        self.batch = min(self.batch, 32768) * kernels.batch_factor(rows.device)

    def roots(self) -> tuple[Tensor, Tensor]:
        count, _, rank = self._true_rows.shape
        # From two bits on, multiplying a beam by j changes nothing, so only real parts need be pivots.
        pivots = range(rank) if self._bits is None else range(0, 2 * rank, 1 if self._bits == 1 else 2)
        cells = boxes.charts(list(pivots), 2 * rank, self._parts, self.rows.device)
        return torch.arange(count, device=cells.device).repeat_interleave(len(cells)), cells.repeat(count, 1)

    def bound(self, instance: Tensor, cells: Tensor, target: Tensor, seconds: float) -> Evaluation:
        if self._planes is None:
            upper, lower = cap_bound(self.rows[instance], cells, target)
        else:
            from irsbench.exact.kernels.beam import bound_cells

            upper, lower = torch.empty_like(target), torch.empty_like(target)
            kernels.run(
                partial(bound_cells, parts=self._parts), self._planes, instance, cells, target, upper, lower
            )
        return Evaluation(upper, lower, cells[:, :0])

    def point(self, instance: Tensor, cells: Tensor, notes: Tensor) -> Tensor:
        beams = as_beams(boxes.unpack(cells)[1])
        return nearest(project(self._true_rows[instance], beams[:, None])[:, 0], self._bits)

    def split(self, instance: Tensor, cells: Tensor, notes: Tensor) -> tuple[Tensor, Tensor]:
        return boxes.halve(cells, self._parts)


def cap_bound(rows: Tensor, cells: Tensor, target: Tensor) -> tuple[Tensor, Tensor]:
    """A bound (N,) on Σ|b_i f| over the unit beams of each box, and that sum at the box's centre.

    Every beam of the box is a multiple of c + ρe, where c is the unit centre, e ⟂ c, ‖e‖ ≤ 1, and ρ is
    the tangent of the enclosing cap's angle. The rows' majorants add up to a quadratic q(e). The
    beam's length is at least 1 + (sec − 1)‖e‖², by concavity in ‖e‖². So for any level T ≥ 0, with
    E = max q(e) − T − T(sec − 1)‖e‖², the amplitude is at most T + E / length.
    """
    pivot, centre, half = boxes.unpack(cells)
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
