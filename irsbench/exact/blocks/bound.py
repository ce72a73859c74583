"""The root bound with matrices for weights. It holds for any weights.

A family of blocks has rows b (N, blocks, r, t, D), and adds Σ Θ_ij b_ij to vec(H) for each block. Θ is any
r × t matrix whose singular values are at most 1. A diagonal element and the direct link are 1 × 1 blocks.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.exact.criteria.criterion import Mixing
from irsbench.numerics.constants import EPSILON
from irsbench.numerics.spectra import largest_eigenvalue


class Weights(NamedTuple):
    """Each block's A = U diag(a) Uᴴ and C = V diag(c) Vᴴ, where U and V are unitary, and a and c positive."""

    U: Tensor
    a: Tensor
    V: Tensor
    c: Tensor

    def sums(self) -> Tensor:
        """(N, blocks, r, t) a_i + c_j."""
        return self.a[..., :, None] + self.c[..., None, :]


def block_bound(families: Sequence[Tensor], weights: Sequence[Weights], cut: Mixing) -> Tensor:
    """(N,) a number that ‖L vec(H)‖² never exceeds.

    In the bases U and V, no row and no column of Θ is longer than 1, so Σ (a_i + c_j) |Θ_ij|² ≤ tr A + tr C.
    With the rows turned to those bases, Cauchy–Schwarz gives

        ‖L vec(H)‖² ≤ (Σ tr A + tr C) · λmax(Σ (L b_ij)(L b_ij)ᴴ / (a_i + c_j)).
    """
    pairs = list(zip(families, weights, strict=True))
    turned = [torch.einsum("ngik,ngijd,ngjl->ngkld", own.U, rows, own.V.conj()) for rows, own in pairs]
    rows = torch.cat([part.flatten(1, 3) for part in turned], dim=1)
    sums = torch.cat([own.sums().flatten(1) for own in weights], dim=1)
    total = sum(own.a.sum((1, 2)) + own.c.sum((1, 2)) for own in weights)
    mixed = cut.times(rows) * sums.rsqrt()[:, :, None]
    gram = mixed.mH @ mixed
    largest = largest_eigenvalue(gram.nan_to_num(0, 0, 0)).clamp(min=0)
    relative = 8 * rows.shape[2] * (rows.shape[1] + 16 * rows.shape[2] + 16) * EPSILON
    # Finding and turning the rows loses digits relative to a whole block, and not to each row.
    order = max(part.shape[2] * part.shape[3] for part in families)
    amplitude = (total * largest * (1 + relative)).sqrt() + (1 + 16 * order) * cut.rounding(rows)
    return torch.where(squared(gram).sum((1, 2)).isfinite(), amplitude**2, torch.inf)
