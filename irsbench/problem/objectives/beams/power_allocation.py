"""The uplink powers with the highest weighted sum rate, out of a total of 1.

The rate has a local maximum on many faces of the simplex, where some users are switched off. So sets of users
race each other, each under Newton's method in the logarithms of its powers. With more than four users, the
leaders then race their neighbours, which switch a user on or off or swap two, until none of them is better.
This is a search and not a proof.
"""

import itertools
import math

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.numerics.race import Stage, race
from irsbench.numerics.spectra import eigh
from irsbench.problem.objectives.beams.duality import diagonal, quick_error_matrix

FEW_USERS = 4  # up to which Newton's method runs on every set
ALL_SETS = 6  # users, up to which every set is rated
CHAINS = 12  # of sets that grow greedily, with more users than that
LEADERS = 3  # whose neighbours are tried
MOST_SWAPS = 64  # for each leader
STAGES = (Stage(0, 24), Stage(2, 6), Stage(3, LEADERS))
NEIGHBOUR_STAGES = (Stage(0, 12), Stage(2, LEADERS))
FINISH = (Stage(2, 2), Stage(60, 1))
MOST_ROUNDS = 12  # of neighbours
OFF = 1e-3  # the share of the power below which a user counts as switched off
LONGEST_STEP = 2.0
ENTRIES_AT_ONCE = 2**21


def best_uplink_powers(H: Tensor, weights: Tensor) -> Tensor:
    """(n, K), for complex128 H (n, K, Nt) that includes the root of the power, and weights (K,)."""
    K, Nt = H.shape[1:]
    pieces = H.split(max(1, ENTRIES_AT_ONCE // (max(16, CHAINS * K) * K * (K + Nt))))
    return torch.cat([_search(piece[:, None], weights / weights.max()) for piece in pieces])


def _search(H: Tensor, weights: Tensor) -> Tensor:
    K = len(weights)
    sets = _every_set(K, H.device).expand(len(H), -1, -1) if K <= ALL_SETS else _greedy_sets(H, weights)
    logs, rates = _race(H, weights, torch.where(sets, weights.clamp(min=1e-3).log(), -math.inf), STAGES)
    moving = torch.arange(len(H), device=H.device)
    for _ in range(MOST_ROUNDS if K > FEW_USERS else 0):
        before = rates[moving].sum(1)
        logs[moving], rates[moving] = _race(H[moving], weights, _neighbours(logs[moving]), NEIGHBOUR_STAGES)
        moving = moving[rates[moving].sum(1) > before * (1 + 1e-4)]
        if not len(moving):
            break
    return _race(H, weights, logs, FINISH)[0][:, 0].softmax(-1)


def _race(H: Tensor, weights: Tensor, population: Tensor, stages: tuple[Stage, ...]) -> tuple[Tensor, Tensor]:
    """The best of a population (n, S, K) of logarithms of powers, and their rates."""
    return race(population, lambda logs, steps: _newton(H, logs, weights, steps), stages)


def _every_set(K: int, device: torch.device) -> Tensor:
    return torch.tensor(list(itertools.product([False, True], repeat=K))[1:], device=device)


def _greedy_sets(H: Tensor, weights: Tensor) -> Tensor:
    """(n, sets, K) bool: all the users, and the sets that grow greedily from each of the strongest ones.

    Let C = H (I + Hᴴ Λ H)⁻¹ Hᴴ. Giving user j the power δ changes C by rank one. It sets that user's error to
    1 / (1 + δ C_jj), and adds δ² |C_kj|² times as much to the error of each user k who is served.
    """
    K, Nt = H.shape[2:]
    each = torch.eye(K, dtype=torch.bool, device=H.device)
    share = 1 / min(K, Nt)
    user = (weights * squared(H[:, 0]).sum(2).log1p()).topk(min(K, CHAINS)).indices[:, :, None]
    C = (share * H @ H.mH).expand(-1, user.shape[1], -1, -1)
    served = torch.zeros_like(each[user[:, :, 0]])
    errors = torch.ones_like(served, dtype=weights.dtype)
    sets = [torch.ones_like(served[:, :1])]
    for size in range(min(K, Nt + 2)):
        own = 1 / (1 + diagonal(C).clamp(min=0))
        after = errors[..., None] + served[..., None] * squared(C) * own[..., None, :]
        after = torch.where(each, own[..., None], after)  # column j has the errors with user j added
        if size:
            user = (weights @ after.log()).masked_fill(served, math.inf).argmin(2, keepdim=True)
        column = C.take_along_dim(user[..., None], dim=3)
        C = C - column * (column.mH * own.gather(2, user)[..., None])
        errors = after.take_along_dim(user[..., None], dim=3)[..., 0]
        served = served | each[user[:, :, 0]]
        sets.append(served)
    found = torch.cat(sets, dim=1)
    return found & ~_repeated(found)


def _repeated(sets: Tensor) -> Tensor:
    """(n, S, 1) whether a set occurred before. It is then emptied, so that it takes no other's place."""
    signs = 2 * sets.float() - 1
    return (signs @ signs.mT == sets.shape[2]).tril(-1).any(2, keepdim=True)


def _neighbours(logs: Tensor) -> Tensor:
    """The points (n, S, K), and then each of them with one user switched on or off, or with two swapped."""
    K = logs.shape[2]
    shares = logs.softmax(-1)[:, :, None]
    on = shares > OFF
    each = torch.eye(K, dtype=torch.bool, device=logs.device)
    first, second = torch.triu_indices(K, K, 1, device=logs.device)
    # With many users, the swaps of those with the least power come first.
    urgency = 2 - shares[..., first] - shares[..., second]
    swaps = (urgency * (on[..., first] != on[..., second])).topk(min(K * K // 4, MOST_SWAPS)).indices[:, :, 0]
    changed = torch.cat(
        [each.expand(*logs.shape[:2], -1, -1), each[first[swaps]] | each[second[swaps]]], dim=2
    )
    powers = torch.where(on, shares, 1 / on.sum(3, keepdim=True)) * (on ^ changed)
    powers = torch.cat([shares[:, :, 0], powers.flatten(1, 2)], dim=1)
    return (powers * ~_repeated(powers > OFF)).log()


def _rates(H: Tensor, logs: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """In nats, and the error matrices."""
    errors = quick_error_matrix(logs.softmax(-1).sqrt()[..., None] * H)
    return -(weights * diagonal(errors).log()).sum(-1), errors


def _newton(H: Tensor, population: Tensor, weights: Tensor, steps: int) -> tuple[Tensor, Tensor]:
    """Each of the (n, S, K) points takes steps until it has converged. One that fails is tried shorter."""
    rates, errors = (part.flatten(0, 1) for part in _rates(H, population, weights))
    logs = population.flatten(0, 1).clone()
    caution = torch.ones_like(rates)
    active = rates.isfinite().nonzero()[:, 0]
    for _ in range(steps):
        step, promised = _step(errors[active], logs[active].softmax(-1), weights)
        worthwhile = caution[active] * promised > 1e-13 * rates[active] + 1e-17
        active = active[worthwhile]
        step = step[worthwhile]
        if not len(active):
            break
        trial = logs[active] + caution[active, None] * step
        new_rates, new_errors = _rates(H[active // population.shape[1], 0], trial, weights)
        better = new_rates > rates[active]
        caution[active] = torch.where(better, 1, caution[active] / 4)
        moved = active[better]
        logs[moved] = trial[better]
        rates[moved] = new_rates[better]
        errors[moved] = new_errors[better]
    return logs.view(population.shape), rates.view(population.shape[:2])


def _step(errors: Tensor, shares: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """Newton's step with every curvature made negative, and its first-order gain."""
    own = diagonal(errors)
    leaks = squared(errors) / own[..., None]  # ∂ log E_kk / ∂ log λ_j, plus 1 where j = k
    cost = weights @ leaks
    cross = ((errors * (weights / own)[..., None, :]) @ errors * errors.conj()).real
    hessian = torch.diag_embed(cost) - 2 * cross + leaks.mT @ (weights[:, None] * leaks)
    # The powers are the softmax of the variables.
    total = (weights - cost).sum(-1, keepdim=True)
    identity = torch.eye(len(weights), device=errors.device)
    gradient = weights - cost - total * shares
    jacobian = identity - shares[..., None, :]
    hessian = jacobian.mT @ hessian @ jacobian - (total * shares)[..., None] * jacobian
    values, vectors = eigh(hessian.nan_to_num())
    along = (gradient[..., None, :] @ vectors)[..., 0, :]
    floor = along.abs() / LONGEST_STEP + 1e-12 * values.abs().amax(-1, keepdim=True) + 1e-15
    lengths = along / torch.maximum(values.abs(), floor)
    return (vectors @ lengths[..., None])[..., 0], (along * lengths).sum(-1)
