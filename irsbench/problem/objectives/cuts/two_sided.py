"""The cut that weighs both sides of H at once. docs/bounds.md derives it.

For any A ≻ 0 and C ≻ 0, whose m = min(K, Nt) least eigenvalues are a and c in rising order,

    log det(I + H Hᴴ) ≤ Σ ψ(a_i c_i) + tr(A H C Hᴴ),    and    capacity ≤ μ + Σ e(μ a_i c_i) + tr(A H C Hᴴ).

Only `Side.root` and `Side.least` must be right. The rest chooses A and C.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import torch
from torch import Tensor

from irsbench.numerics.spectra import unitary_eigh

Products: TypeAlias = Callable[[Tensor], Tensor]
"""From (n, m) gains g, to the x that minimise the intercept plus Σ x_i g_i."""

ROUNDS = 2
ORTHONORMAL = 1 + 1e-12  # pays for eigenvectors that are orthonormal only up to rounding


class Side(NamedTuple):
    """A or C, by its rising eigenvalues (n, d) and its eigenvectors (n, d, d)."""

    values: Tensor
    vectors: Tensor

    def root(self) -> Tensor:
        """L, with LᴴL above the matrix.

        Its rounding errors are relative to each row. So they change each eigenvalue by a small share of that
        eigenvalue, however ill conditioned the matrix is.
        """
        return (ORTHONORMAL * self.values).sqrt()[:, :, None] * self.vectors.mH

    def least(self, count: int) -> Tensor:
        """(n, count) the least eigenvalues, in rising order."""
        return self.values.sort().values[:, :count]


def both_sides(H: Tensor, products: Products) -> tuple[Side, Side]:
    """A and C for a mixture (n, C, K, Nt)."""
    ones = torch.ones_like(H[:, 0, 0, : min(H.shape[2:])].real)
    # At one setting, only the products a_i c_i are determined. They are first shared evenly.
    right = best_side(H.mH, ones, products)
    right = right._replace(values=right.values.sqrt())
    for _ in range(ROUNDS):
        left, right = better_sides(H, right, products)
    return left, right


def better_sides(H: Tensor, right: Side, products: Products) -> tuple[Side, Side]:
    """The best A for that C, and then the best C for that A."""
    streams = min(H.shape[2:])
    left = best_side(H @ right.root().mH[:, None], right.values[:, :streams], products)
    return left, best_side(H.mH @ left.root().mH[:, None], left.values[:, :streams], products)


def matrix_of(left: Tensor, right: Tensor) -> Tensor:
    """L (n, K·Nt, ·) with ‖L vec(H)‖² = tr(A H C Hᴴ), from roots of A and C."""
    return (left[:, :, None, :, None] * right.conj()[:, None, :, None, :]).flatten(3).flatten(1, 2)


def best_side(X: Tensor, other: Tensor, products: Products) -> Side:
    """The side of the rows of a mixture X, whose columns the `other` side's root has weighed."""
    streams = other.shape[1]
    side_by_side = X.transpose(1, 2).flatten(2)
    gains, vectors = unitary_eigh((side_by_side @ side_by_side.mH).nan_to_num(0, 0, 0))
    gains = gains.flip(1).clamp(min=1e-100)
    # No H has more streams, so the further directions share the largest value.
    pooled = torch.cat([gains[:, : streams - 1], gains[:, streams - 1 :].sum(1, keepdim=True)], dim=1)
    values = 1 / _falling(other / products(pooled / other))
    values = torch.cat([values, values[:, -1:].expand(-1, gains.shape[1] - streams)], dim=1)
    return Side(values, vectors.flip(2))


def _falling(numbers: Tensor) -> Tensor:
    """The nearest (n, m) sequences that never rise.

    Entry k is the least, over i ≤ k, of the largest mean of the entries from i to some j ≥ k.
    """
    count = numbers.shape[1]
    places = torch.arange(count, device=numbers.device)
    lengths = places - places[:, None] + 1
    means = numbers[:, None].expand(-1, count, -1).triu().cumsum(2) / lengths.clamp(min=1)
    largest = means.flip(2).cummax(2).values.flip(2)
    return largest.masked_fill(lengths < 1, math.inf).amin(1)
