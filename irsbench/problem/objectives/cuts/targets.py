"""The cuts for SINR targets, which need nearly the power of zero forcing. docs/bounds.md derives them.

Let ε = 1 / (1 + γ) for the targets γ, and let σ_1 ≥ σ_2 ≥ … be the min(K, Nt) eigenvalues of X Xᴴ, where
X = diag(√ε) H. Then power ≥ (1 − Σε) · Σ 1/σ_i. Each cut here is a matrix L with 1 / Σ(1/σ_i) ≤ ‖L vec(X)‖²,
for a mixture X (n, C, K, Nt).
"""

import torch
from torch import Tensor

from irsbench.problem.objectives.cuts.two_sided import Side, best_side, both_sides, matrix_of


def harmonic_cuts(X: Tensor) -> Tensor:
    """(n, 2, K·Nt, K·Nt) one cut for each Gram matrix.

    If A has the least eigenvalues a_i with Σ √a_i = 1, then 1 / Σ(1/σ_i) ≤ Σ a_i σ_i ≤ tr(A · Gram). A
    mixture acts on X Xᴴ like extra transmit antennas, and on Xᴴ X like extra receive antennas. So an average
    of the two cuts is much tighter than either.
    """
    streams = min(X.shape[2:])
    ones = torch.ones_like(X[:, 0, 0, :streams].real)
    left, right = (_root(best_side(side, ones, _squared_shares), streams) for side in (X, X.mH))
    rows, columns = (torch.eye(order, dtype=X.dtype, device=X.device)[None] for order in X.shape[2:])
    return torch.stack([matrix_of(left, columns), matrix_of(rows, right)], dim=1)


def geometric_cut(X: Tensor) -> Tensor:
    """(n, 1, K·Nt, K·Nt) a two-sided cut, on the geometric mean of the σ_i and so on their harmonic mean."""
    streams = min(X.shape[2:])
    left, right = both_sides(X, torch.reciprocal)
    mean = (left.least(streams).log() + right.least(streams).log()).mean(1).exp()
    return (matrix_of(left.root(), right.root()) / (streams * mean.sqrt())[:, None, None])[:, None]


def _squared_shares(gains: Tensor) -> Tensor:
    return (gains.amin(1, keepdim=True) / gains) ** 2


def _root(side: Side, streams: int) -> Tensor:
    """That of the multiple of A for which Σ √a_i = 1."""
    return side.root() / side.least(streams).sqrt().sum(1)[:, None, None]
