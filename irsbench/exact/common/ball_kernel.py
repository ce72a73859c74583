"""The bound of `ball` for one cell, with λ tested by Cholesky factorisations instead of eigenvalues."""

import math

from irsbench.exact.common.kernels import Reals
from irsbench.support.compiling import compiled


@compiled
def _factorise(hessian: Reals, multiplier: float, factor: Reals) -> bool:
    """L Lᵀ = λI − H, with the reciprocals of L's diagonal stored. False unless that is positive definite."""
    for i in range(len(hessian)):
        for j in range(i + 1):
            total = -hessian[i, j]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = total * factor[j, j]
            elif total + multiplier > 0:
                factor[i, i] = 1 / math.sqrt(total + multiplier)
            else:
                return False
    return True


@compiled
def _solve_lower(factor: Reals, vector: Reals) -> float:
    """vector ← L⁻¹ vector; returns its squared length."""
    length = 0.0
    for i in range(len(vector)):
        total = vector[i]
        for k in range(i):
            total -= factor[i, k] * vector[k]
        vector[i] = total * factor[i, i]
        length += vector[i] ** 2
    return length


@compiled
def _solve_upper(factor: Reals, vector: Reals) -> float:
    """vector ← L⁻ᵀ vector; returns its squared length."""
    length = 0.0
    for i in range(len(vector) - 1, -1, -1):
        vector[i] *= factor[i, i]
        for k in range(i):
            vector[k] -= factor[i, k] * vector[i]
        length += vector[i] ** 2
    return length


@compiled
def ball_maximum(
    gradient: Reals, hessian: Reals, goal: float, guess: float, trials: int, factor: Reals, step: Reals
) -> float:
    """An upper bound on g·x + ½ xᵀHx over ‖x‖ ≤ 1, from the lower triangle of H.

    It tries up to `trials` multipliers λ, beginning with `guess`, and stops once the bound is at most
    `goal`. A λ counts only if λI − H factorises. `factor` and `step` are scratch space.
    """
    order = len(gradient)
    mean = length = spread = low = 0.0
    for i in range(order):
        mean += hessian[i, i] / order
        length += gradient[i] ** 2
        low = max(low, hessian[i, i])
    for i in range(order):
        spread += (hessian[i, i] - mean) ** 2
        for j in range(i):
            spread += 2 * hessian[i, j] ** 2
    if not math.isfinite(spread + length):
        return math.inf
    largest = max(0.0, mean + math.sqrt(spread * (order - 1) / order))  # ≥ λmax, by Samuelson's inequality
    best = math.sqrt(length) + largest / 2
    high = math.sqrt(length) + largest
    multiplier = guess
    for _ in range(trials):
        if best <= goal:
            break
        if not low < multiplier < high:
            multiplier = (low + high) / 2
        if not _factorise(hessian, multiplier, factor):
            low = multiplier
            continue
        for i in range(order):
            step[i] = gradient[i]
        bound = (multiplier + _solve_lower(factor, step)) / 2
        if bound < best:
            best = bound
        length = _solve_upper(factor, step)
        if length > 1:
            low = multiplier
        else:
            high = multiplier
        # The bound is convex in λ, so its tangent says how low it can still get.
        if bound - abs(1 - length) / 2 * (high - low) > goal:
            break
        multiplier += (math.sqrt(length) - 1) * length / _solve_lower(factor, step)
    return best
