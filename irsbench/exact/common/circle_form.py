"""Any surface as an ideal one: s = centre + radius · v, with v on the unit circle or on its levels.

Then Σ s_i b_i + b_n is Σ v_i (radius · b_i) + (b_n + centre · Σ b_i), which is the ideal problem with
other rows.
"""

from functools import cache
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.circle import nearest, phasor
from irsbench.problem.elements.base import CURVE_POINTS, grid
from irsbench.problem.elements.curve import MAX_BITS
from irsbench.problem.elements.hull import Hull
from irsbench.problem.surfaces.surface import Surface, parts_of
from irsbench.support.errors import InputError

ROUNDING = 4e-15  # by which a regular polygon's corners may be out of place; the bounds' allowance covers it


class CircleForm(NamedTuple):
    """If it is `exact`, its points are the corners of the surface's hull.

    Otherwise the circle encloses them.
    """

    centre: complex
    radius: complex
    bits: int | None
    exact: bool
    largest: float
    """No coefficient has a larger modulus."""
    complete: bool = True
    """Whether it is exact, and the surface has no states but those corners."""

    def rows(self, rows: Tensor) -> Tensor:
        """The ideal problem's rows, from (..., n, Nt) rows with the direct link's last."""
        if (self.centre, self.radius) == (0, 1):
            return rows
        reflected = rows[..., :-1, :]
        direct = rows[..., -1:, :]
        return torch.cat(
            [self.radius * reflected, direct + self.centre * reflected.sum(-2, keepdim=True)], dim=-2
        )

    def points(self, coefficients: Tensor) -> Tensor:
        """(..., n) the nearest conjugated v, and a last 1, from (..., M) coefficients."""
        v = nearest((coefficients - self.centre) / self.radius, self.bits)
        return torch.nn.functional.pad(v.conj(), (0, 1), value=1.0)

    def coefficients(self, points: Tensor) -> Tensor:
        """The inverse of `points`, for any last entry of modulus 1."""
        return self.centre + self.radius * points[..., :-1].conj() * points[..., -1:]


def cover(surface: Surface) -> tuple[Tensor, float]:
    """Points on the CPU and a distance: every coefficient lies that close to the points' convex hull."""
    found = surface.cover(CURVE_POINTS) if surface.states is None else (surface.states, 0.0)
    if found is None:
        raise InputError(f"no bound is known for the surface {surface.label}, which has no `cover`")
    return found


@cache
def cover_support(surface: Surface) -> Tensor:
    """For `CURVE_POINTS` evenly spaced unit z, a bound on Re(s z) over the surface's coefficients s."""
    (points, distance) = cover(surface)
    directions = phasor(grid(CURVE_POINTS))
    farthest = Hull(points.tolist()).best(directions)
    return (farthest * directions).real + distance + 1e-14 * circle_form(surface).largest


@cache
def circle_form(surface: Surface) -> CircleForm:
    """Exact for ideal elements, for states on a line, and for a regular polygon of 2**bits corners."""
    if parts_of(surface).elements.ideal:
        return CircleForm(0, 1, surface.bits, True, 1.0)
    points, distance = cover(surface)
    largest = float(points.abs().max()) + distance
    corners = parts_of(surface).elements.hull.vertices
    if not distance and len(corners) in (2**bits for bits in range(1, MAX_BITS + 1)):
        centre = complex(corners.mean())
        turns = phasor(
            2 * torch.pi / len(corners) * torch.arange(len(corners), dtype=torch.float64, device="cpu")
        )
        radius = complex(corners[0]) - centre
        if (corners - centre - radius * turns).abs().max() <= ROUNDING * largest:
            return CircleForm(
                centre, radius, len(corners).bit_length() - 1, True, largest, len(corners) == len(points)
            )
    centre = parts_of(surface).elements.hull.circle[0]
    return CircleForm(centre, float((points - centre).abs().max()) + distance, None, False, largest, False)
