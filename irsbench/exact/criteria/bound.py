"""What must be right for several users. Every bound here holds for any multipliers.

H is over the noise amplitude, Γ = H Hᴴ, λ are the uplink powers, and D = diag(1 / λ). Then
1 + SINR_k ≤ λ_k · tᴴ(D + Γ)t for every filter t with t_k = 1. docs/bounds.md derives the rest.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.numerics.constants import EPSILON, sum_rounding
from irsbench.problem.objectives.beams.duality import off_diagonal


class FilterCut(NamedTuple):
    """(N, K, K) filters, whose row k is t_k, and (N, K) prices p."""

    filters: Tensor
    prices: Tensor

    def valid(self) -> "FilterCut":
        """The same with t_kk = 1, p ≥ 0, and nothing that is not finite."""
        identity = torch.eye(self.prices.shape[1], device=self.prices.device)
        return FilterCut(
            off_diagonal(self.filters.nan_to_num(0, 0, 0)) + identity,
            self.prices.nan_to_num(0, 0, 0).clamp(min=0),
        )

    def mixing(self) -> Tensor:
        """L, (N, K, K), with ‖L H‖² = Σ p_k t_kᴴ Γ t_k. Any c above that over a cell gives a bound."""
        return self.prices.sqrt()[:, :, None] * self.filters.conj()

    def times(self, vectors: Tensor) -> Tensor:
        """vec(L H) for (N, m, K·Nt) vectors vec(H)."""
        return _on_users(self.mixing(), vectors)

    def pull(self, vectors: Tensor) -> Tensor:
        """vec(LᴴL H) for those vectors."""
        mixing = self.mixing()
        return _on_users(mixing.mH @ mixing, vectors)

    def rounding(self, rows: Tensor) -> Tensor:
        """(N,) what rounding can take off an amplitude of `times` (N, n, K·Nt) rows."""
        K = self.prices.shape[1]
        sizes = squared(rows).reshape(*rows.shape[:2], K, -1).sum(3).sqrt().sum(1)
        return 8 * (K + 4) * EPSILON * (self.mixing().abs() @ sizes[:, :, None]).sum((1, 2))

    def leaks(self) -> Tensor:
        """(N, K) q_j = Σ over k ≠ j of p_k |t_k[j]|²."""
        return (self.prices[:, None] @ off_diagonal(squared(self.filters)))[:, 0]


def _on_users(matrices: Tensor, vectors: Tensor) -> Tensor:
    by_user = vectors.reshape(*vectors.shape[:2], matrices.shape[1], -1).transpose(1, 2)
    return (matrices @ by_user.flatten(2)).view(by_user.shape).transpose(1, 2).flatten(2)


class Box(NamedTuple):
    """(N, K) limits on the uplink powers, as shares of the total."""

    low: Tensor
    high: Tensor


def power_numerator(cut: FilterCut, targets: Tensor) -> Tensor:
    """(N,) a number that power · c is never below.

    The targets γ need Σ e_k / λ_k ≤ c with e = pγ − q. If e ≥ 0, Cauchy–Schwarz gives Σλ · c ≥ (Σ√e)².
    """
    rounding = sum_rounding(cut.prices.shape[1])  # the difference may cancel, so each side pays its own
    margins = cut.prices * targets * (1 - rounding) - cut.leaks() * (1 + rounding)
    return torch.where((margins >= 0).all(1), margins.clamp(min=0).sqrt().sum(1) ** 2, 0)


def psi(x: Tensor) -> Tensor:
    """ψ(x), the largest log(1 + s) − xs over s ≥ 0. It is x − 1 − log x below 1, and 0 from there on."""
    x = x.clamp(max=1)
    return x - 1 - x.log()


def rate_term(powers: Tensor, prices: Tensor, leaks: Tensor, weights: Tensor) -> Tensor:
    """ω ψ(p / ωλ) + q / λ."""
    ratio = torch.where(prices < weights * powers, prices / (weights * powers), 1)
    return weights * psi(ratio) + torch.where(leaks > 0, leaks / powers, 0)


def rate_excess(cut: FilterCut, box: Box, weights: Tensor, price: Tensor) -> tuple[Tensor, Tensor]:
    """(N,) what the rate in nats can exceed c by within a box, and the total of the powers that reach it.

    The rate is at most c + Σ `rate_term`. Add μ(1 − Σλ) ≥ 0 for a `price` μ ≥ 0, and the maximum separates by
    user. A user's part falls up to λ = p / ω. Past that its only local maximum is the larger root of
    μλ² − ωλ + p + q.
    """
    price = price.clamp(min=0)[:, None]
    leaks = cut.leaks()
    root = (weights + (weights**2 - 4 * price * (cut.prices + leaks)).clamp(min=0).sqrt()) / (2 * price)
    powers = torch.stack([box.low, box.high, root.nan_to_num(nan=math.inf).clamp(box.low, box.high)])
    terms, best = (rate_term(powers, cut.prices, leaks, weights) - price * powers).max(0)
    excess = price[:, 0] + terms.sum(1)
    rounding = 2 * sum_rounding(len(weights)) * (terms.abs() + price + weights).sum(1)
    return excess + rounding, powers.gather(0, best[None])[0].sum(1)


def rate_without_interference(gains: Tensor, weights: Tensor, Nt: int) -> Tensor:
    """(N,) a bound in nats from (N, K) bounds on each user's own gain. It is the lesser of two.

    With no interference, water-filling is best, and its dual holds for any level μ. And any k users together
    get at most log det(I + HᴴΛH) ≤ m log(1 + gain / m), where m = min(k, Nt).
    """
    ordered, order = weights.sort(descending=True)
    streams = torch.arange(1, len(weights) + 1, device=gains.device).clamp(max=Nt)
    steps = ordered - torch.nn.functional.pad(ordered[1:], (0, 1))
    together = (steps * streams * (gains[:, order].cummax(1).values / streams).log1p()).sum(1)
    slopes, order = (weights * gains).sort(dim=1, descending=True)
    levels = weights[order].cumsum(1) / (
        1 + (1 / gains.gather(1, order)).cumsum(1)
    )  # one for each number of users
    above = (slopes[:, None] / levels[:, :, None] - 1).clamp(min=0)
    duals = levels + (weights[order][:, None] * (above.log1p() - above / (1 + above))).sum(2)
    alone = (weights * gains.log1p()).sum(1)
    return torch.minimum(duals.nan_to_num(nan=math.inf).amin(1), torch.minimum(together, alone))
