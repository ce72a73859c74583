"""What each engine is expected to cost. The fits are to `scripts/speed.py` on `yu2020`, on two cores."""

import torch
from torch import Tensor

PATIENCE_SECONDS = 600.0


def beam_seconds(M: int, rank: Tensor, bits: int | None) -> Tensor:
    """(N,) the cost grows by a fixed factor with each dimension of the search, and gently with M."""
    size = (M + 1) * 2 ** ((bits or 1) - 1)
    dimensions = 2 * rank.double() - (2 if bits is None else 1)
    cells = 3 * (5.5 * (size / 64) ** 0.17) ** dimensions
    return cells * (0.8e-6 + size * rank * 4e-9)


def arc_seconds(M: int, rank: Tensor, bits: int | None, gap: Tensor) -> Tensor:
    """(N,) the cost grows exponentially with the number of rows that the root's relative `gap` is worth."""
    nodes = 10 * torch.exp((5.5 if bits is None else 4.0) * (M * gap).clamp(min=0).sqrt())
    return nodes * (1e-5 + (M + 1) * rank * 6e-8)
