"""What bounds the capacity, with a power and a noise of 1. docs/bounds.md derives it.

It is the two-sided cut, with any price μ > 0 of the power. At a low SNR `from_total_gain` is tighter.
"""

import math

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.problem.objectives.cuts.cut import Cut
from irsbench.problem.objectives.cuts.two_sided import both_sides, matrix_of

BITS = 1 / math.log(2)
FREE = 0.16191  # e(y) is 0 from just below here on
PRICE_STEPS = 4
STRONG = 4.9215  # the gain over μ from which the best y is below FREE


def capacity_cut(H: Tensor, scale: float, weight: float = 1.0) -> Cut:
    """For `weight` times the capacity of `scale` · H in bit/s/Hz, where H is a mixture (n, C, K, Nt)."""
    H = scale * H
    streams = min(H.shape[2:])
    left, right = both_sides(H, _products)
    products = left.least(streams) * right.least(streams)
    matrix = matrix_of(left.root(), right.root())
    intercept = _least_intercept(products)
    height = intercept + squared(matrix @ H.flatten(2).mT).sum((1, 2))
    by_total = (from_total_gain(squared(H).sum((1, 2, 3)), streams) <= height) | (streams == 1)
    identity = torch.eye(matrix.shape[2], dtype=H.dtype, device=H.device)
    return Cut(
        scale * torch.where(by_total[:, None, None], identity, matrix)[:, None],
        intercept.masked_fill(by_total, 0)[:, None],
        lambda height: weight * BITS * torch.where(by_total, from_total_gain(height, streams), height),
    )


def _products(gains: Tensor) -> Tensor:
    falling, order = gains.sort(descending=True)
    return torch.empty_like(gains).scatter(1, order, tangent(falling)[0])


def _least_intercept(products: Tensor) -> Tensor:
    """(n,) μ + Σ e(μ x_i) for (n, m) products x, at about the best μ. Any μ gives a bound."""
    # The best μ is the sum of the strong streams' t, each from 0.8 to 1; or it puts a stream at its kink.
    counts = torch.arange(1, products.shape[1] + 1, device=products.device)
    prices = counts.to(products).expand_as(products)
    for _ in range(PRICE_STEPS):
        y = (prices[:, :, None] * products[:, None]).clamp(max=FREE)
        prices = ((1 + (1 - 4 * y).sqrt()) / 2).tril().sum(2)
    prices = torch.cat([prices, FREE / products], dim=1)
    return (prices + excess(prices[:, :, None] * products[:, None]).sum(2)).amin(1)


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
