"""Cells that confine each coefficient to an arc: the tree of `paper`, `conic` and `arc`.

A cell is the n centres of its arcs, then their n half-widths, then any state of the engine's.
A half-width of 0 fixes the coefficient. That is how one row is anchored, and how a discrete level is set.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.circle import phasor, squared
from irsbench.exact.ball import ball_maximum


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


def arc_bound(rows: Tensor, arcs: Arcs, stiffness: Tensor, pull: Tensor) -> Tensor:
    """An amplitude (N,) that no point of the cell exceeds, for any (N, n) multipliers ι > 0 and ν ≥ 0.

    Let a, c and s be an arc's direction, cosine and sine, and z = b_i f. For u on the arc,
    |ιz + νa − u|² ≥ 0 and Re(conj(a) u) ≥ c give

        Re(conj(u) z) ≤ ½ι|z|² + ν Re(conj(a) z) + ((ν − c)² + s²) / 2ι.

    A fixed row adds exactly Re(conj(a) z). The sum is a quadratic in the unit beam f.
    """
    fixed = arcs.sine == 0
    stiffness, pull = torch.where(fixed, 0, stiffness.clamp(min=0)), torch.where(fixed, 1, pull.clamp(min=0))
    constant = torch.where(fixed, 0, ((pull - arcs.cosine) ** 2 + arcs.sine**2) / (2 * stiffness)).sum(1)
    gradient = (rows.mH @ (pull * arcs.direction)[:, :, None])[:, :, 0]
    return constant + ball_maximum(gradient, rows.mH @ (stiffness[:, :, None] * rows))


def anchored_roots(anchor: Tensor, size: int) -> Tensor:
    """(N, 2n) cells of whole circles, but for the rows `anchor` (N,), which are fixed at phase 0."""
    half = torch.full((len(anchor), size), math.pi, dtype=torch.float64, device=anchor.device)
    return torch.cat([torch.zeros_like(half), half.scatter(1, anchor[:, None], 0.0)], dim=1)


def strongest_row(rows: Tensor) -> Tensor:
    """(N,) the best anchor. A common rotation changes no gain, so any one phase may be fixed."""
    return squared(rows).sum(2).argmax(1)


def bisect(cells: Tensor, size: int, row: Tensor, bits: int | None, facing: Tensor) -> tuple[Tensor, Tensor]:
    """Halve the arc of one row (N,) of each cell. A whole circle is cut at the angle `facing` (N,).

    With discrete phases an arc ends on levels, and the halves leave out the gap between two levels.
    """
    row = row[:, None]
    centre, half = cells.gather(1, row), cells.gather(1, row + size)
    whole = half >= math.pi
    centre = torch.where(whole, facing[:, None], centre)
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
