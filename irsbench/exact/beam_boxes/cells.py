"""Cells that are boxes of beams: the tree of the `beam` engine.

Every beam is a multiple of one whose largest coordinate, the pivot, equals 1. The others then lie in
the unit disc, or in [−1, 1] for real beams. A cell is its pivot, the centre of its box as real
numbers, and the box's half-widths.
"""

import torch
from torch import Tensor


def charts(pivots: list[int], width: int, parts: int, device: torch.device) -> Tensor:
    """One cell for each pivot, over `width` real numbers; a coordinate takes `parts` of them (1 or 2)."""
    pivot = torch.tensor(pivots, device=device)[:, None]
    position = torch.arange(width, device=device)
    return torch.cat([pivot, position == parts * pivot, position // parts != pivot], dim=1).double()


def unpack(cells: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The pivots (N,), centres (N, width) and half-widths (N, width)."""
    centre, half = cells[:, 1:].chunk(2, dim=1)
    return cells[:, 0].long(), centre, half


def halve(cells: Tensor, parts: int) -> tuple[Tensor, Tensor]:
    """Cut each box across its longest side, and leave out a half that lies wholly outside the unit disc.

    No beam is lost by that: in such a half another coordinate is the largest, so its chart has the beam.
    """
    width = cells.shape[1] // 2
    half, side = cells[:, 1 + width :].max(1, keepdim=True)
    half = half / 2
    column = 1 + side
    centre = cells.gather(1, column) + torch.cat([-half, half], dim=1)
    inside = torch.ones_like(centre, dtype=torch.bool)
    if parts == 2:
        partner = 1 + (side ^ 1)
        across = (cells.gather(1, partner).abs() - cells.gather(1, partner + width)).clamp(min=0)
        inside = (centre.abs() - half).clamp(min=0) ** 2 + across**2 <= 1
    parent = inside.nonzero()[:, 0]
    children = cells.index_select(0, parent)
    children.scatter_(1, column[parent], centre[inside][:, None]).scatter_(
        1, column[parent] + width, half[parent]
    )
    return parent, children
