"""Cells that confine each coefficient to an arc: the tree of `paper`, `conic` and `arc`.

A cell is the n centres of its arcs, then their n half-widths, then any state of the engine's.
A half-width of 0 fixes the coefficient. That is how one row is anchored, and how a discrete level is set.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.circle import nearest, phasor, squared


class Arcs(NamedTuple):
    """Re(conj(direction) · u) ≥ cosine, for (N, n) coefficients u."""

    direction: Tensor
    cosine: Tensor
    sine: Tensor

    @staticmethod
    def of(cells: Tensor, size: int) -> "Arcs":
        """The arcs of cells over `size` rows."""
        half = cells[:, size : 2 * size]
        return Arcs(phasor(cells[:, :size]), half.cos(), half.sin())


def anchored_roots(anchor: Tensor, size: int) -> Tensor:
    """(N, 2n) cells of whole circles, but for the rows `anchor` (N,), which are fixed at phase 0."""
    half = torch.full((len(anchor), size), math.pi, dtype=torch.float64, device=anchor.device)
    return torch.cat([torch.zeros_like(half), half.scatter(1, anchor[:, None], 0.0)], dim=1)


def strongest_row(rows: Tensor) -> Tensor:
    """(N,) the best anchor. A common rotation changes no gain, so any one phase may be fixed."""
    return squared(rows).sum(2).argmax(1)


def doubtful_row(cells: Tensor, means: Tensor, strength: Tensor, bits: int | None) -> Tensor:
    """(N,) the row to branch on, from the relaxation's (N, n) mean coefficients.

    A strong row whose mean lies deep inside the circle accounts for most of the relaxation's excess.
    Rows that were split before are preferred, since narrow arcs are what lowers the bound.
    """
    half = cells[:, means.shape[1] : 2 * means.shape[1]]
    reach = squared(means).sqrt() if bits is None else (nearest(means, bits).conj() * means).real
    doubt = ((1 - reach).clamp(min=0) + 1e-12 * half) * strength * torch.where(half < math.pi, 4, 1)
    return torch.where(half == 0, -1, doubt).argmax(1)


def bisect(cells: Tensor, row: Tensor, means: Tensor, bits: int | None) -> tuple[Tensor, Tensor]:
    """Halve the arc of one row (N,) of each cell. Of a whole circle, one half is centred on its mean.

    With discrete phases an arc ends on levels, and the halves leave out the gap between two levels.
    """
    size = means.shape[1]
    row = row[:, None]
    centre = cells.gather(1, row)
    half = cells.gather(1, row + size)
    whole = half >= math.pi
    centre = torch.where(whole, means.gather(1, row).angle() + math.pi / 2, centre)
    gap = torch.zeros_like(half)
    if bits is not None:
        step = math.tau / 2**bits
        centre = torch.where(whole, ((centre / step).floor() + 0.5) * step, centre)
        half = torch.where(whole, math.pi - step / 2, half)
        gap = half.clamp(max=step / 2)
    width = (half - gap) / 2
    if bits is not None:
        width = torch.where(width < step / 4, 0, width)
    children = cells.repeat_interleave(2, dim=0)
    centres = torch.cat([centre - (gap + width), centre + (gap + width)], dim=1).reshape(-1, 1)
    row = row.repeat_interleave(2, dim=0)
    children.scatter_(1, row, centres).scatter_(1, row + size, width.repeat_interleave(2, dim=0))
    return torch.arange(len(children), device=cells.device) // 2, children
