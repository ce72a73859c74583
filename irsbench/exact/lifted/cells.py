"""Cells of the sphere of beams that are cut out by quadratic conditions: the tree of `lifted`."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.circle import normalize, unit
from irsbench.exact.common.sign_rows import as_beams
from irsbench.exact.lifted.monomials import unpacked

FLOOR, SIDE, SCALE, CENTRE = range(4)  # the first columns of a table of conditions


def row_width(rank: int) -> int:
    """Of one condition in a table: three numbers, its centre, and its matrix as one real matrix."""
    return CENTRE + 2 * rank + rank**2


class Conditions(NamedTuple):
    """(N, C) conditions side · (|centreᴴ f|² − floor · ‖f‖² + fᴴ matrix f) ≥ 0. A side of 0 is no condition.

    A cap has no matrix, and a quadric has nothing else. The first condition is the cell's frame: a cap whose
    side is 1, so the whole cell lies in it.
    """

    floor: Tensor
    side: Tensor
    scale: Tensor
    """(N,) any σ from 0 to 1: how far the coordinates zoom in on the frame."""
    centre: Tensor
    """(N, C, r) of unit length, or 0."""
    matrix: Tensor
    """(N, C, r, r) Hermitian."""

    @staticmethod
    def of(table: Tensor) -> "Conditions":
        """From a table (N, C, `row_width`)."""
        rank = math.isqrt(table.shape[2] - 2) - 1
        centre, matrix = table[:, :, CENTRE:].split([2 * rank, rank**2], dim=2)
        numbers = table[:, :, FLOOR], table[:, :, SIDE], table[:, 0, SCALE]
        return Conditions(*numbers, as_beams(centre), unpacked(matrix.unflatten(2, (rank, rank))))

    def tangent(self) -> Tensor:
        """(N,) of the frame's angle."""
        return (1 / self.floor[:, 0] - 1).sqrt()

    def axes(self) -> Tensor:
        """(N, r, r) orthogonal columns A, for f = A g. With a zoom, the first is along the frame's centre,
        and the others have the length σ.
        """
        centre = self.centre[:, 0]
        scale = self.scale[:, None]
        identity = torch.eye(centre.shape[1], dtype=torch.float64, device=centre.device)
        normal = normalize(centre * unit(centre[:, :1]).conj() + identity[0]) * (scale < 1)
        reflection = identity - 2 * normal[:, :, None] * normal.conj()[:, None]
        return reflection * torch.where(identity[0] == 1, 1, scale)[:, None]

    def forms(self, axes: Tensor) -> Tensor:
        """(N, C, k, k) the conditions as Hermitian forms in g, for f = A g with any columns A (N, r, k)."""
        centres = self.centre.conj() @ axes
        axes = axes[:, None]
        caps = centres.conj()[..., None] * centres[:, :, None] - self.floor[..., None, None] * (
            axes.mH @ axes
        )
        return self.side[..., None, None] * (caps + axes.mH @ self.matrix @ axes)

    def met_by(self, beam: Tensor) -> Tensor:
        """(N, C) bool, for one beam (N, r) each."""
        return self.forms(beam[:, :, None])[:, :, 0, 0].real >= 0


def cap_row(centre: Tensor, tangent: Tensor, scale: Tensor) -> Tensor:
    """(N, `row_width`) the inside of the caps round (N, r) centres."""
    front = torch.stack([1 / (1 + tangent**2), torch.ones_like(scale), scale], dim=1)
    row = torch.cat([front, torch.view_as_real(normalize(centre)).flatten(1)], dim=1)
    return torch.nn.functional.pad(row, (0, centre.shape[1] ** 2))


def quadric_row(matrix: Tensor) -> Tensor:
    """(N, `row_width`) the conditions fᴴ matrix f ≥ 0. Their scale is 0, since they are never a frame."""
    row = torch.nn.functional.pad((matrix.real + matrix.imag).flatten(1), (CENTRE + 2 * matrix.shape[1], 0))
    row[:, SIDE] = 1
    return row


def divide(table: Tensor, cut: Tensor) -> tuple[Tensor, Tensor]:
    """The parts of each cell where one more condition holds, and where it fails.

    It takes the second place, but the inside of a cap takes the first. The table's last row makes room.
    """
    outside = torch.cat([table[:, :1], cut[:, None], table[:, 1:-1]], dim=1)
    framed = torch.cat([cut[:, None], table[:, :-1]], dim=1)
    inside = torch.where(cut[:, SCALE, None, None] > 0, framed, outside)
    outside[:, 1, SIDE] = -1
    return inside, outside
