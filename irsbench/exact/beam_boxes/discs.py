"""For any surface: discs that cover it, as seen from a window of directions.

Let σ(z) be the largest Re(s z) over the surface's coefficients s. An entry (c, R) of the table has
σ(z) ≤ Re(c z) + R |z| for every z whose angle is in its window. That is a linear term, and a continuous
ideal row.
"""

import math
from functools import cache
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.circle import phasor
from irsbench.exact.common.circle_form import circle_form, cover_support
from irsbench.problem.elements.base import CURVE_POINTS, grid
from irsbench.problem.surfaces.surface import Surface, parts_of

BINS = CURVE_POINTS
STEP = math.tau / BINS
REACHES = (
    1,
    2,
    4,
    *(round(2 ** (k / 2)) for k in range(5, 24)),
    BINS // 2,
)  # in bins, either side of a row's own


class DiscTable(NamedTuple):
    """A row in bin b whose angle can move by `reach` bins uses entry starts[reach] + (b >> shifts[reach])."""

    starts: Tensor
    shifts: Tensor
    discs: Tensor
    """(entries, 3) the real and imaginary part of c, and R."""
    vertices: Tensor
    """(BINS, 2) a coefficient that is nearly best in each bin."""
    loss: Tensor
    """(1,) what scaled rows can lose in all, if each takes the vertex of its own bin or of a neighbour."""

    def look_up(self, angle: Tensor, reach: Tensor) -> tuple[Tensor, Tensor]:
        """c and R for the directions within `reach` of `angle`, both in radians."""
        level = (reach / STEP + 1.01).nan_to_num(BINS).clamp(0, BINS // 2).long()
        discs = self.discs[
            self.starts[level] + (((angle / STEP).floor().long() % BINS) >> self.shifts[level])
        ]
        return torch.complex(discs[..., 0], discs[..., 1]), discs[..., 2]


@cache
def disc_table(surface: Surface) -> DiscTable:
    """On the CPU."""
    with torch.device("cpu"):
        directions = phasor(grid(BINS))
        support = cover_support(surface)
        starts = torch.zeros(BINS // 2 + 1, dtype=torch.int64)
        shifts = torch.zeros(BINS // 2 + 1, dtype=torch.int64)
        tables = list[Tensor]()
        for least, reach in zip((-1, *REACHES), REACHES, strict=False):
            shift = max(0, reach.bit_length() - (3 if reach < 64 else 5))
            starts[least + 1 :] = sum(map(len, tables))
            shifts[least + 1 :] = shift
            window = (
                torch.arange(0, BINS, 2**shift)[:, None] + torch.arange(-reach, 2**shift + reach + 1)
            ) % BINS
            centres = _choose_centres(support[window], directions[window])
            tables.append(
                torch.stack(
                    [centres.real, centres.imag, _radii(support[window], directions[window], centres)], dim=1
                )
            )
        vertices = parts_of(surface).elements.hull.best(
            directions * complex(math.cos(STEP / 2), math.sin(STEP / 2))
        )
        window = (torch.arange(BINS)[:, None] + torch.arange(-1, 3)) % BINS
        loss = _radii(support[window], directions[window], vertices).max() / circle_form(surface).largest
    return DiscTable(starts, shifts, torch.cat(tables), torch.view_as_real(vertices), loss[None])


def _radii(support: Tensor, directions: Tensor, centres: Tensor) -> Tensor:
    """The R that makes any c valid, from bounds on σ at a window's directions.

    Between two of them z = a·n + b·n' with a, b ≥ 0. As σ is sublinear, σ(z) − Re(c z) ≤ (a + b) · R',
    where R' is its largest value at the directions themselves. And a + b ≤ |z| / cos(STEP / 2).
    """
    return (support - (centres[..., None] * directions).real).amax(-1).clamp(min=0) / math.cos(STEP / 2)


def _choose_centres(support: Tensor, directions: Tensor) -> Tensor:
    """Of a few candidates, the c whose disc is lowest near the window's middle. This only tunes."""
    last = support.shape[1] - 1
    some = torch.linspace(0, last, min(last + 1, 17)).round().long()
    support = support[:, some]
    directions = directions[:, some]
    count = len(some)
    middle = phasor(directions[:, 0].angle() + STEP * last / 2)
    offsets = STEP * (some - last / 2)
    weights = (
        (-8 * (2 * some / last - 1) ** 2).double().softmax(0)
        if last < BINS
        else torch.full((count,), 1 / count).double()
    )
    # Least squares in the window's own frame gives a slope across it, and a curvature.
    basis = torch.stack([offsets.cos(), offsets.sin(), 1 - offsets.cos()], dim=1)
    scales = basis.norm(dim=0)
    candidates = []
    for focus in (weights, weights**6, torch.ones_like(weights)):
        root = (focus / focus.max() + 1e-9).sqrt()[:, None]
        height, slope, bend = (torch.linalg.pinv(root * basis / scales) @ (root * support.T)) / scales[
            :, None
        ]
        candidates += [
            torch.complex(height - factor * bend, -slope) * middle.conj() for factor in (0, 0.6, 1, 1.5, 2.5)
        ]
    heights = [
        ((c[:, None] * directions).real @ weights) + _radii(support, directions, c) for c in candidates
    ]
    return torch.stack(candidates).gather(0, torch.stack(heights).argmin(0, keepdim=True))[0]
