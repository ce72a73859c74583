"""The lifted bound's multipliers as one vector, scaled so that a step moves each as much as it matters."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.circle import normalize, squared
from irsbench.exact.lifted.bound import LiftMultipliers
from irsbench.exact.lifted.cells import Conditions
from irsbench.exact.lifted.gradient import contact_factors
from irsbench.exact.lifted.monomials import monomials
from irsbench.exact.lifted.settings import CROSSED_ROWS, LOCAL_ROWS, NOISE, PLAIN_UNIT, SCATTER, ZOOMED_UNIT
from irsbench.support.devices import constant
from irsbench.support.randomness import Draws


class Layout(NamedTuple):
    """The sizes of a state, for n rows of rank r."""

    size: int
    rank: int

    @property
    def squares(self) -> int:
        """The number of quadratic monomials."""
        return self.rank * (self.rank + 1) // 2

    def width(self, depth: int) -> int:
        """Of a state with that many matrices N."""
        return 2 * self.size + 2 * self.squares * self.rank * (CROSSED_ROWS * self.rank + LOCAL_ROWS * depth)

    def cold(self, depth: int, device: torch.device) -> Tensor:
        """A state to start from. L and N get a little noise, since the gradient vanishes at 0."""
        noise = Draws((self.rank,), [0], device).normal("lifted", self.width(depth))[0].real
        noise[: 2 * self.size] = 0
        return noise * NOISE / math.sqrt(self.rank)


class Scales(NamedTuple):
    """The contacts of a state of zeros, and the units of the three multipliers."""

    start: Tensor
    contacts: Tensor
    crossed: Tensor
    local: Tensor

    @staticmethod
    def of(rows: Tensor, cell: Conditions) -> "Scales":
        """For beams that scatter over the frame, the best contacts are the Gauss points of x_i's moments. The
        curvature there sets their units.
        """
        (count, size, rank) = rows.shape
        scale = cell.scale[:, None, None]
        centred = squared(cell.centre[:, :1] @ normalize(rows).mT)
        width = SCATTER * scale**2
        noise = torch.where(scale < 1, (1.01 - centred) * width / (1 + width) / rank, 1 / rank)
        centred = (scale < 1) * centred / (1 + width)
        mean = centred + noise
        variance = noise * (2 * centred + noise)
        skew = noise * (3 * centred + noise) / (2 * centred + noise)
        points = mean + skew + (skew**2 + variance).sqrt() * constant((-1, 1), mean)[:, None]
        curvature = 2 * points * contact_factors(points.sqrt()) * (variance + (mean - points.flip(1)) ** 2)
        weights = rows.norm(dim=2)[:, None] + 0.01 / size
        contacts = torch.where(scale < 1, ZOOMED_UNIT * scale, PLAIN_UNIT) * (curvature * weights).rsqrt()
        local = monomials(rank, 2, rows.device).counts.sqrt()
        return Scales(
            points.sqrt(), contacts, scale[:, None] * local.repeat(rank), local.expand(count, 1, 1, 1, -1)
        )

    def multipliers(self, states: Tensor, layout: Layout) -> LiftMultipliers:
        """From states (N, width), with any number of conditions."""
        contacts, crossed, local = states.tensor_split([2 * layout.size, layout.width(0)], dim=1)
        return LiftMultipliers(
            self.start * (contacts.reshape(self.start.shape) * self.contacts).clamp(-4, 4).exp(),
            crossed.unflatten(1, (2, CROSSED_ROWS * layout.rank, -1)) * self.crossed,
            local.unflatten(1, (-1, 2, LOCAL_ROWS * layout.rank, layout.squares)) * self.local,
        )
