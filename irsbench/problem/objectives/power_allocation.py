"""The uplink powers with the highest weighted sum rate, out of a total of 1.

The rate has a local maximum on many faces of the simplex, where some users are switched off. So sets of users
race each other, each under Newton's method in the logarithms of its powers.
"""

import itertools
import math

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.problem.objectives.duality import diagonal, error_matrix

ALL_SETS = 8  # users, up to which every set is tried
STAGES = ((24, 2), (4, 4), (2, 60))  # the sets that stay in the race, and the most steps they then get
LONGEST_STEP = 2.0
ENTRIES_AT_ONCE = 2**19


def best_uplink_powers(H: Tensor, weights: Tensor) -> Tensor:
    """(n, K), for complex128 H (n, K, Nt) that includes the root of the power, and weights (K,)."""
    K = H.shape[1]
    pieces = H.split(max(1, ENTRIES_AT_ONCE // (2 ** min(K, ALL_SETS) * K * (K + H.shape[2]))))
    return torch.cat([_race(piece[:, None], weights) for piece in pieces])


def _race(H: Tensor, weights: Tensor) -> Tensor:
    sets = _sets_of_users(H, weights)
    logs = torch.where(sets, weights.clamp(min=1e-3 * weights.max()).log(), -math.inf)
    rates = _rates(H, logs, weights)[0]
    for kept, steps in STAGES:
        logs = logs.take_along_dim(rates.topk(min(kept, logs.shape[1])).indices[..., None], dim=1)
        logs, rates = _newton(H, logs, weights, steps)
    return logs.take_along_dim(rates.argmax(1)[:, None, None], dim=1)[:, 0].softmax(-1)


def _sets_of_users(H: Tensor, weights: Tensor) -> Tensor:
    """(n, sets, K) bool. With many users, the sets that grow greedily from each one."""
    count, K = len(H), len(weights)
    if K <= ALL_SETS:
        return torch.tensor(list(itertools.product([False, True], repeat=K))[1:], device=H.device).expand(
            count, -1, -1
        )
    each = torch.eye(K, dtype=torch.bool, device=H.device)
    chains = [each.expand(count, -1, -1)]
    for _ in range(min(K - 1, H.shape[-1])):
        rates = [_rates(H, (chains[-1] | user).double().log(), weights)[0] for user in each]
        chains.append(chains[-1] | each[torch.stack(rates, -1).masked_fill(chains[-1], -1).argmax(-1)])
    return torch.cat(chains, dim=1)


def _rates(H: Tensor, logs: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """In nats, and the error matrices."""
    errors = error_matrix(logs.softmax(-1).sqrt()[..., None] * H)
    return -(weights * diagonal(errors).log()).sum(-1), errors


def _newton(H: Tensor, logs: Tensor, weights: Tensor, steps: int) -> tuple[Tensor, Tensor]:
    """A step that does not gain is tried again shorter."""
    rates, errors = _rates(H, logs, weights)
    caution = torch.ones_like(rates)
    for _ in range(steps):
        step, promised = _step(errors, logs.softmax(-1), weights)
        if not (caution * promised > 1e-13 * rates + 1e-17).any():
            break
        trial = logs + caution[..., None] * step
        new_rates, new_errors = _rates(H, trial, weights)
        better = new_rates > rates
        logs, rates = torch.where(better[..., None], trial, logs), torch.where(better, new_rates, rates)
        errors, caution = (
            torch.where(better[..., None, None], new_errors, errors),
            torch.where(better, 1, caution / 4),
        )
    return logs, rates


def _step(errors: Tensor, shares: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """Newton's step with every curvature made negative, and its first-order gain."""
    own = diagonal(errors)
    leaks = squared(errors) / own[..., None]  # ∂ log E_kk / ∂ log λ_j, plus 1 where j = k
    cost = weights @ leaks
    cross = ((errors * (weights / own)[..., None, :]) @ errors * errors.conj()).real
    hessian = torch.diag_embed(cost) - 2 * cross + leaks.mT @ (weights[:, None] * leaks)
    # The powers are the softmax of the variables.
    total, identity = (weights - cost).sum(-1, keepdim=True), torch.eye(len(weights), device=errors.device)
    gradient, jacobian = weights - cost - total * shares, identity - shares[..., None, :]
    hessian = jacobian.mT @ hessian @ jacobian - (total * shares)[..., None] * jacobian
    values, vectors = torch.linalg.eigh(hessian.nan_to_num())
    along = (gradient[..., None, :] @ vectors)[..., 0, :]
    floor = along.abs() / LONGEST_STEP + 1e-12 * values.abs().amax(-1, keepdim=True) + 1e-15
    lengths = along / torch.maximum(values.abs(), floor)
    return (vectors @ lengths[..., None])[..., 0], (along * lengths).sum(-1)
