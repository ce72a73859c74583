"""What bounds the power that SINR targets need: nearly that of zero forcing.

Let ε_k = 1 / (1 + γ_k) for the targets γ, and let σ be the eigenvalues of X Xᴴ, where X = diag(√ε) H. Then
power ≥ (1 − Σε) · Σ 1/σ_i. By Cauchy–Schwarz, 1 / Σ(1/σ_i) ≤ Σ a_i σ_i whenever Σ √a_i = 1.
"""

import torch
from torch import Tensor

from irsbench.problem.objectives.cuts.grams import both_grams


def harmonic_cuts(X: Tensor) -> Tensor:
    """Two matrices L, (n, 2, K·Nt, K·Nt), with 1 / Σ(1/σ_i) ≤ ‖L vec(X)‖², for a mixture (n, C, K, Nt)."""
    return both_grams(X, _tangent)[0]


def _tangent(gains: Tensor) -> tuple[Tensor, Tensor]:
    roots = gains[:, -1:] / gains
    return (roots / roots.sum(1, keepdim=True)) ** 2, torch.zeros_like(gains[:, 0])
