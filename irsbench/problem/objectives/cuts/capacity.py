"""What bounds the capacity, with a power and a noise of 1. docs/bounds.md derives it.

For any μ > 0 and any A ≻ 0, in nats, capacity ≤ μ + Σ e(μ a_i) + tr(A · Gram). Gram is H Hᴴ or Hᴴ H, and the
sum is over the min(K, Nt) least eigenvalues a_i of A. At a low SNR `from_total_gain` is tighter.
"""

import math

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.problem.objectives.cuts.cut import Cut
from irsbench.problem.objectives.cuts.grams import both_grams

BITS = 1 / math.log(2)
FREE = 0.16191  # e(y) is 0 from just below here on
STRONG = 4.9215  # the gain over μ from which the best y is below FREE


def capacity_cut(H: Tensor, scale: float, weight: float = 1.0) -> Cut:
    """For `weight` times the capacity of `scale` · H in bit/s/Hz, where H is a mixture (n, C, K, Nt)."""
    H = scale * H
    streams = min(H.shape[2:])
    matrices, intercepts = both_grams(H, tangent)
    identity = torch.eye(matrices.shape[3], dtype=H.dtype, device=H.device)
    heights = intercepts + squared(matrices @ H.flatten(2).mT[:, None]).sum((2, 3))
    by_total = (from_total_gain(squared(H).sum((1, 2, 3)), streams) <= heights.amin(1)) | (streams == 1)
    return Cut(
        scale * torch.where(by_total[:, None, None, None], identity, matrices),
        intercepts.masked_fill(by_total[:, None], 0),
        lambda height: weight * BITS * torch.where(by_total, from_total_gain(height, streams), height),
    )


def from_total_gain(gain: Tensor, streams: int) -> Tensor:
    """With ‖H‖² = gain, the best H has some number s of equal streams, which give s · log(1 + gain / s²)."""
    counts = torch.arange(1, streams + 1, device=gain.device)
    return (counts * (gain[:, None] / counts**2).log1p()).amax(1)


def excess(y: Tensor) -> Tensor:
    """e(y): the largest log(1 + pσ) − μp − aσ over p, σ ≥ 0, for y = μa."""
    y = y.clamp(max=FREE)
    t = (1 + (1 - 4 * y).sqrt()) / 2
    return ((t / y).log() - 2 * t).clamp(min=0)


def tangent(gains: Tensor) -> tuple[Tensor, Tensor]:
    """The multipliers a (n, d) and the intercept (n,) of the cut that is tightest at some falling gains.

    Each number of strong streams gives one candidate for the price μ. The right one spends the whole power
    with just that many gains above `STRONG` · μ.
    """
    counts = torch.arange(gains.shape[1] + 1, device=gains.device)
    floors = 1 + torch.nn.functional.pad((1 / gains).cumsum(1), (1, 0))
    weak = torch.nn.functional.pad(gains.flip(1).cumsum(1).flip(1), (0, 1))
    prices = (counts + (counts**2 + 4 * FREE * floors * weak).sqrt()) / (2 * floors)
    price = prices.gather(1, (gains > STRONG * prices[:, 1:]).sum(1, keepdim=True))
    ratios = gains / price
    y = torch.where(ratios > STRONG, (1 - 1 / ratios) / ratios, FREE)
    return y / price, price[:, 0] + excess(y).sum(1)
