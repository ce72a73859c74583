"""What bounds the mean rate of N subcarriers, with a noise and a mean power of 1. docs/bounds.md derives it.

In nats, the sum of the rates is at most an intercept plus Σ a_n g_n, where g_n is the gain of subcarrier n.
That sum is a Toeplitz form in the L taps, so the cut is L × L whatever N is.
"""

import math

import torch
from torch import Tensor

from irsbench.circle import phasor
from irsbench.numerics.constants import EPSILON, sum_rounding
from irsbench.problem.objectives.cuts.capacity import BITS, from_total_gain, tangent
from irsbench.problem.objectives.cuts.cut import Cut


def wideband_cut(gains: Tensor, taps: int | None, Nt: int, scale: float, water_filling: bool) -> Cut:
    """The cut for `scale` · H that is tightest at (n, N) gains. With `taps=None`, H holds the subcarriers."""
    N = gains.shape[1]
    gains = gains.nan_to_num(0, 0, 0).clamp(min=1e-100)
    a, intercept = _with_water_filling(gains) if water_filling else _with_equal_powers(gains)
    # At a low SNR, it is tighter to ask only what any subcarriers can do with the total gain.
    by_total = from_total_gain(N * gains.sum(1), N) < intercept + (a * gains).sum(1)
    by_total &= water_filling
    a = a.masked_fill(by_total[:, None], N)
    root = torch.diag_embed(a.sqrt()) + 0j if taps is None else _toeplitz_root(a, taps)
    identity = torch.eye(Nt, dtype=root.dtype, device=root.device)
    matrix = (root[:, :, None, :, None] * identity[:, None]).flatten(3).flatten(1, 2)

    def ceiling(height: Tensor) -> Tensor:
        return BITS / N * (1 + sum_rounding(N)) * torch.where(by_total, from_total_gain(height, N), height)

    return Cut(scale * matrix, intercept.masked_fill(by_total, 0), ceiling)


def _with_water_filling(gains: Tensor) -> tuple[Tensor, Tensor]:
    """The subcarriers are the streams of a capacity, whose power of 1 is N times theirs."""
    N = gains.shape[1]
    falling, order = gains.sort(descending=True)
    a, intercept = tangent(N * falling)
    return torch.empty_like(a).scatter(1, order, N * a), intercept


def _with_equal_powers(gains: Tensor) -> tuple[Tensor, Tensor]:
    """A tangent of each logarithm."""
    a = 1 / (1 + gains)
    return a, (gains.log1p() - a * gains).clamp(min=0).sum(1)


def _toeplitz_root(a: Tensor, taps: int) -> Tensor:
    """(n, L, L) R with RᴴR ⪰ Fᴴ diag(a) F, for the N × L matrix F of the DFT. NaN where none is found."""
    N = a.shape[1]
    lags = torch.arange(taps, device=a.device)
    turns = torch.outer(torch.arange(N, device=a.device), lags) % N
    column = (a + 0j) @ phasor(turns.double() * (math.tau / N))
    differences = lags[:, None] - lags
    entries = column[:, differences.abs()]
    form = entries.where(differences >= 0, entries.conj())
    # This pays for the rounding of each entry's N terms, and for that of the factorisation.
    allowance = 4 * taps * (N + taps + 16) * EPSILON * a.sum(1)
    identity = torch.eye(taps, dtype=a.dtype, device=a.device)
    factor, failed = torch.linalg.cholesky_ex(form + allowance[:, None, None] * identity)
    root: Tensor = factor.mH.where((failed == 0)[:, None, None], math.nan)
    return root
