"""Cells that lie inside some caps of the sphere of beams, and outside others: the tree of `lifted`."""

from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.circle import normalize, squared, unit
from irsbench.exact.numerics.sign_rows import as_beams

FLOOR, SIDE, SCALE, CENTRE = range(4)  # the columns of a table of caps


class Caps(NamedTuple):
    """(N, C) conditions side · (|centreᴴ f|² − floor · ‖f‖²) ≥ 0. A side of 0 is no condition.

    The first one is the cell's frame: its side is 1, so the whole cell lies in that cap.
    """

    floor: Tensor
    side: Tensor
    scale: Tensor
    """(N,) any σ from 0 to 1: how far the coordinates zoom in on the frame."""
    centre: Tensor
    """(N, C, r) of unit length."""

    @staticmethod
    def of(table: Tensor) -> "Caps":
        """From a table (N, C, 3 + 2r)."""
        return Caps(table[:, :, FLOOR], table[:, :, SIDE], table[:, 0, SCALE], as_beams(table[:, :, CENTRE:]))

    def tangent(self) -> Tensor:
        """(N,) of the frame's angle."""
        return (1 / self.floor[:, 0] - 1).sqrt()

    def axes(self) -> Tensor:
        """(N, r, r) orthogonal columns A, for f = A g. With a zoom, the first is along the frame's centre,
        and the others have the length σ.
        """
        centre, scale = self.centre[:, 0], self.scale[:, None]
        identity = torch.eye(centre.shape[1], dtype=torch.float64, device=centre.device)
        normal = normalize(centre * unit(centre[:, :1]).conj() + identity[0]) * (scale < 1)
        reflection = identity - 2 * normal[:, :, None] * normal.conj()[:, None]
        return reflection * torch.where(identity[0] == 1, 1, scale)[:, None]

    def hold(self, beams: Tensor) -> Tensor:
        """(N, S) bool: whether each of the (N, S, r) unit beams lies in the cell."""
        return (self.side[:, None] * (squared(beams @ self.centre.mH) - self.floor[:, None]) >= 0).all(2)


def cap_row(centre: Tensor, tangent: Tensor, scale: Tensor) -> Tensor:
    """(N, 3 + 2r) the inside of the caps round (N, r) centres."""
    front = torch.stack([1 / (1 + tangent**2), torch.ones_like(scale), scale], dim=1)
    return torch.cat([front, torch.view_as_real(normalize(centre)).flatten(1)], dim=1)


def divide(table: Tensor, cap: Tensor) -> tuple[Tensor, Tensor]:
    """The parts of each cell inside and outside one more cap. Its place is the first, and the second.

    The table's last row makes room for it.
    """
    inside = torch.cat([cap[:, None], table[:, :-1]], dim=1)
    outside = torch.cat([table[:, :1], cap[:, None], table[:, 1:-1]], dim=1)
    outside[:, 1, SIDE] = -1
    return inside, outside
