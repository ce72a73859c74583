"""Quadratics that lie above one row's amplitude, over a disc or an interval of radius s.

The row's value at the cell's centre is `size` ≥ 0; x is a step along it and y a step across it.
`share` is the typical x²/s². It tunes where a quadratic is tightest, and does not affect validity.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.numerics.constants import TINY

LEAST_REACH = 1e-15


class Majorant(NamedTuple):
    """size + x + ½ along · (x − offset)² + ½ across · y²."""

    along: Tensor
    offset: Tensor
    across: Tensor


def above_modulus(size: Tensor, reach: Tensor, share: float) -> Majorant:
    """A quadratic above |size + x + jy| wherever x ≥ −reach.

    With X = size + x and any w > 0, |X + jy| ≤ X + ((w − X)₊² + y²) / 2w. On X ≥ low = size − reach,
    and for any knee ≥ w ≥ low, (w − X)₊ ≤ |knee − X| · (w − low) / (knee − low).
    As the reach shrinks, `along` vanishes and the quadratic becomes the second-order Taylor expansion.
    """
    low = size - reach
    spread = share * reach**2
    weight = (torch.minimum(low**2 + reach**2 + spread, size**2 + 2 * spread) + TINY).sqrt()
    offset = torch.maximum(weight - size, share * reach)
    slope = (weight - low) / (offset + reach)
    return Majorant(slope**2 / weight, offset, 1 / weight)


def above_absolute(size: Tensor, reach: Tensor, share: float) -> Majorant:
    """A quadratic above |size + x| wherever x ≥ −reach. It is exact where the sign cannot change.

    |X| = X + 2(−X)₊, and on X ≥ −depth the ratio (−X)₊ / (knee − X)² peaks at −X = min(depth, knee).
    """
    depth = (reach - size).clamp(min=0)
    knee = torch.minimum(torch.maximum(depth, size + share * reach), (size**2 + share * reach**2).sqrt())
    peak = torch.minimum(depth, knee)
    return Majorant(4 * peak / (knee + peak) ** 2, knee - size, torch.zeros_like(size))
