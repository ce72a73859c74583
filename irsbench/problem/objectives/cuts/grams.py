"""Two cuts for anything that depends only on the singular values of H: one for each Gram matrix.

Let A ≻ 0 have the eigenvalues a_1 ≤ a_2 ≤ …, and let σ_1 ≥ σ_2 ≥ … be those of H Hᴴ or of Hᴴ H. By von
Neumann's trace inequality, Σ a_i σ_i ≤ tr(A · Gram), where the sum has min(K, Nt) terms. A mixture of
settings acts on H Hᴴ like extra transmit antennas, and on Hᴴ H like extra receive antennas. So an average of
the two cuts is much tighter than either.
"""

from collections.abc import Callable
from typing import TypeAlias

import torch
from torch import Tensor

from irsbench.numerics.spectra import unitary_eigh

Tangent: TypeAlias = Callable[[Tensor], tuple[Tensor, Tensor]]
"""From falling σ (n, d) to rising a (n, d) and an intercept (n,), whose cut is tightest at those σ."""

ORTHONORMAL = 1 + 1e-12  # pays for eigenvectors that are orthonormal only up to rounding


def both_grams(H: Tensor, tangent: Tangent) -> tuple[Tensor, Tensor]:
    """The matrices (n, 2, K·Nt, K·Nt) and the intercepts (n, 2), for a mixture (n, C, K, Nt) of channels."""
    count, _, K, Nt = H.shape
    left, left_intercept = _root((H @ H.mH).sum(1), min(K, Nt), tangent)
    right, right_intercept = _root((H.mT @ H.conj()).sum(1), min(K, Nt), tangent)
    identity = torch.eye(max(K, Nt), dtype=H.dtype, device=H.device)
    on_rows = left[:, :, None, :, None] * identity[:Nt, None, :Nt]
    on_columns = identity[:K, None, :K, None] * right[:, None, :, None]
    matrices = torch.stack([on_rows, on_columns], dim=1).view(count, 2, K * Nt, K * Nt)
    return matrices, torch.stack([left_intercept, right_intercept], dim=1)


def _root(gram: Tensor, streams: int, tangent: Tangent) -> tuple[Tensor, Tensor]:
    """A root L of A = LᴴL, and the intercept."""
    gains, vectors = unitary_eigh(gram.nan_to_num(0, 0, 0))
    gains = gains.flip(1).clamp(min=1e-100)
    vectors = vectors.flip(2)
    # No H has more streams, so the further directions share the largest multiplier.
    pooled = torch.cat([gains[:, : streams - 1], gains[:, streams - 1 :].sum(1, keepdim=True)], dim=1)
    a, intercept = tangent(pooled.sort(descending=True).values)
    a = torch.cat([a, a.amax(1, keepdim=True).expand(-1, gains.shape[1] - streams)], dim=1)
    return (ORTHONORMAL * a).sqrt()[:, :, None] * vectors.mH, intercept


def harmonic_cuts(X: Tensor) -> Tensor:
    """Two matrices L, (n, 2, K·Nt, K·Nt), with 1 / Σ(1/σ_i) ≤ ‖L vec(X)‖², for a mixture (n, C, K, Nt).

    They bound the power that SINR targets γ need, which is nearly that of zero forcing. Let ε = 1 / (1 + γ),
    and let σ be the eigenvalues of X Xᴴ, where X = diag(√ε) H. Then power ≥ (1 − Σε) · Σ 1/σ_i. By
    Cauchy–Schwarz, 1 / Σ(1/σ_i) ≤ Σ a_i σ_i whenever Σ √a_i = 1.
    """
    return both_grams(X, _tangent)[0]


def _tangent(gains: Tensor) -> tuple[Tensor, Tensor]:
    roots = gains[:, -1:] / gains
    return (roots / roots.sum(1, keepdim=True)) ** 2, torch.zeros_like(gains[:, 0])
