"""Where to split a cell of `lifted`. Any cut is valid, so this only tunes.

The soft maximum weighs beams as if they were a distribution, and the bound is loose by as much as that
distribution is spread out. So a cut halves it across its widest direction. Once the bound is near its level,
a cap round the cell's peak is cut out instead, since only a zoom on that closes it.
"""

import torch
from torch import Tensor

from irsbench.circle import unit
from irsbench.exact.lifted import settings
from irsbench.exact.lifted.cells import Conditions, cap_row, quadric_row
from irsbench.exact.lifted.monomials import monomials, unpacked
from irsbench.numerics.alternation import ascend
from irsbench.numerics.spectra import eigh


def next_cut(rows: Tensor, cell: Conditions, moments: Tensor, far: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The cut; the peak that a climb from the mean beam reaches; and that peak's amplitude.

    `moments` (N, S, S) are those of the quadratic monomials. A cell is `far` if it is far above its level.
    """
    axes = cell.axes()
    pairs = monomials(rows.shape[2], 2, rows.device).products
    moments = moments.nan_to_num()[:, pairs[:, None, :, None], pairs[:, None]]
    mean = moments.diagonal(dim1=3, dim2=4).sum(3)
    peak, amplitude = ascend(rows, eigh(axes @ mean @ axes.mH)[1][:, None, :, -1], unit, 30)
    peak = peak[:, 0]
    tangent = settings.PEAK_CAP * cell.tangent().clamp(max=1)
    cap = cap_row(peak, tangent, settings.ZOOM * tangent)
    # σ A⁻¹, which restates a form in g as one in f that is of order 1.
    inverse = axes.mH * (cell.scale[:, None, None] / axes.norm(dim=1)[:, :, None] ** 2)
    quadric = quadric_row(inverse.mH @ _widest_form(moments, mean) @ inverse)
    return torch.where((cell.met_by(peak).all(1) & ~far)[:, None], cap, quadric), peak, amplitude


def _widest_form(moments: Tensor, mean: Tensor) -> Tensor:
    """(N, r, r) the Hermitian form in g with the largest variance, less its mean.

    For H = g gᴴ, `mean` is that of H_ij, and `moments` (N, r, r, r, r) is that of H_ij · H_kl.
    """
    rank = mean.shape[1]
    flat = (mean.real + mean.imag).flatten(1)
    products = (moments.mT.real + moments.imag).reshape(-1, rank**2, rank**2)
    widest = eigh(products - flat[:, :, None] * flat[:, None])[1][:, :, -1]
    identity = torch.eye(rank, dtype=flat.dtype, device=flat.device)
    return unpacked(widest.reshape(-1, rank, rank) - (widest * flat).sum(1)[:, None, None] * identity)
