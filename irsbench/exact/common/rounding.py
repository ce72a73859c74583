"""The scale at which bounds are computed, and what float64 can lose at that scale."""

import math

import torch
from torch import Tensor

from irsbench.circle import phasor, squared
from irsbench.exact.common.circle_form import circle_form, cover_support
from irsbench.numerics.constants import EPSILON
from irsbench.problem.channels import Channels
from irsbench.problem.elements.base import CURVE_POINTS, grid
from irsbench.problem.surfaces.surface import Surface, parts_of
from irsbench.support.errors import InputError, positive_number

LEAST_TOL_OF_DISCS = 2e-6  # their table resolves directions to 4e-4 radians


def normalised_rows(channels: Channels) -> tuple[Tensor, Tensor]:
    """B / Σ‖b_i‖ in complex128, and that sum (N,). All-zero instances stay zero.

    In the sum, an element's row counts with the largest modulus of a coefficient.
    """
    rows = channels.to(dtype=torch.complex128).cascaded()
    largest = torch.view_as_real(rows).abs().amax((1, 2, 3))
    reflects = channels.reflects()
    if ((largest > 1e130) | ((largest < 1e-130) & ((largest > 0) | reflects)) | largest.isnan()).any():
        raise InputError(
            "the gain of these channels is outside 1e-260 to 1e260, too far for float64; rescale them"
        )
    sizes = squared(rows).sum(2).sqrt()
    scale = circle_form(channels.surface).largest * sizes[:, :-1].sum(1) + sizes[:, -1]
    return rows / torch.where(scale > 0, scale, 1)[:, None, None], scale


def rounding_allowance(M: int, Nt: int, bits: int | None) -> float:
    """What float64 can lose in one bound, as an amplitude of rows with Σ‖b_i‖ = 1.

    A bound sums n terms into each entry of a matrix of order 2r, whose entries are of order 1, and
    factorises it with a backward-stable method. docs/bounds.md has the details.
    """
    terms = (M + 1) * 2 ** ((bits or 1) - 1)
    rank = min(M + 1, Nt)
    return float(4 * rank * (terms + Nt + 16 * rank + 16) * EPSILON)


def least_gain(surface: Surface, rank: int) -> float:
    """The optimal gain of scaled rows is at least this, even with one bit."""
    form = circle_form(surface)
    return 0.25 / rank * (abs(form.radius) / form.largest * (1 if form.exact else 0.5)) ** 2


def least_tolerance(M: int, Nt: int, surface: Surface) -> float:
    """Below this, what every bound gives away would leave a search too little room to finish.

    That is the allowance for rounding, and the room between a surface's cover and the points that a search
    can take. A common turn of all the elements reaches the mean of their support, so that is the scale.
    """
    form = circle_form(surface)
    least = 8 * rounding_allowance(M, Nt, form.bits) / math.sqrt(least_gain(surface, min(M + 1, Nt)))
    if form.exact:
        return max(least, 1e-10)
    directions = phasor(grid(CURVE_POINTS))
    reached = (parts_of(surface).elements.hull.best(directions) * directions).real
    room = float((cover_support(surface) - reached).max() / reached.mean())
    return max(least, LEAST_TOL_OF_DISCS, 3 * room)


def check_tolerance(tol: float, M: int, Nt: int, surface: Surface) -> None:
    """Refuse a tolerance that a search could never reach."""
    if positive_number("tol", tol) < (least := least_tolerance(M, Nt, surface)):
        raise InputError(f"tol={tol:g} is below what float64 can prove here; use {1.05 * least:.1e} or more")
