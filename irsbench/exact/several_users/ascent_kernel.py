"""The ascent of `engine.UsersEngine._relax`, compiled. It only suggests a cut, and proves nothing."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
import numpy.typing as npt

from irsbench.exact.common.kernels import Indices, Reals
from irsbench.exact.criteria.settings import POWER_STEP
from irsbench.exact.phase_arcs.ascent_kernel import answer, gather, normalise, project
from irsbench.exact.phase_arcs.ascent_settings import COLUMNS
from irsbench.exact.phase_arcs.bound_kernel import CellMultipliers, read_arcs
from irsbench.exact.several_users.settings import CAUTION, DAMPING, INERTIA, MAX_STEPS, MIN_STEPS, Problems
from irsbench.support.compiling import compiled

Complexes: TypeAlias = npt.NDArray[np.complex128]


class Users(NamedTuple):
    """Scratch space: Γ, (D + Γ)⁻¹, the filters and A = Σ p t tᴴ, all (K, K); and vectors (K,)."""

    gram: Complexes
    inverse: Complexes
    filters: Complexes
    form: Complexes
    diagonal: Reals
    noise: Reals
    prices: Reals
    leaks: Reals
    steps: Reals
    least: Reals
    most: Reals


@compiled
def _fill_gram(sums: Reals, norm: float, gram: Complexes) -> None:
    K = len(gram)
    width = sums.shape[1] // K
    for k in range(K):
        for j in range(k + 1):
            p = q = 0.0
            for c in range(COLUMNS):
                for t in range(0, width, 2):
                    a = sums[c, k * width + t]
                    b = sums[c, k * width + t + 1]
                    x = sums[c, j * width + t]
                    y = sums[c, j * width + t + 1]
                    p += a * x + b * y
                    q += a * y - b * x
            gram[k, j] = complex(p, q) * norm**2
            gram[j, k] = complex(p, -q) * norm**2


@compiled
def _fill_filters(users: Users) -> bool:
    """The best filters for D = `diagonal`, and `noise` = tᴴ(D + Γ)t less the user's own entry of D."""
    K = len(users.gram)
    inverse = users.inverse
    for k in range(K):
        for j in range(K):
            inverse[k, j] = users.gram[k, j] + (users.diagonal[k] if j == k else 0.0)
    for pivot in range(K):  # Gauss-Jordan, in place
        if not inverse[pivot, pivot].real > 0:
            return False
        scale = 1 / inverse[pivot, pivot].real
        inverse[pivot, pivot] = 1.0
        for j in range(K):
            inverse[pivot, j] *= scale
        for k in range(K):
            if k != pivot:
                factor = inverse[k, pivot]
                inverse[k, pivot] = 0.0
                for j in range(K):
                    inverse[k, j] -= factor * inverse[pivot, j]
    for k in range(K):
        scale = 1 / inverse[k, k].real
        noise = 0.0
        for j in range(K):
            users.filters[k, j] = inverse[j, k] * scale
            noise += (users.gram[k, j] * users.filters[k, j]).real
        users.noise[k] = max(noise, 1e-300)
    return True


@compiled
def _fill_form(users: Users) -> None:
    """A and the leaks, from the filters and the prices."""
    K = len(users.gram)
    filters = users.filters
    for i in range(K):
        users.leaks[i] = 0.0
        for j in range(K):
            total = 0j
            for k in range(K):
                total += users.prices[k] * (filters[k, i] * filters[k, j].conjugate())
            users.form[i, j] = total
            if j != i:
                users.leaks[i] += users.prices[j] * (filters[j, i].real ** 2 + filters[j, i].imag ** 2)


@compiled
def _psi(price: float, weight: float, power: float) -> float:
    ratio = price / (weight * power) if price < weight * power else 1.0
    return weight * (ratio - 1 - math.log(ratio))


@compiled
def _rate_cut(users: Users, weights: Reals, low: Reals, high: Reals, powers: Reals) -> float:
    """As `RateCriterion.choose_cut`. Returns the relaxation's score, or NaN if rounding broke the solve."""
    K = len(weights)
    chance = users.steps
    for k in range(K):
        chance[k] = (
            min(max((powers[k] - low[k]) / (high[k] - low[k]), 1e-6), 1.0) if high[k] > low[k] else 1.0
        )
        ignored = 1e14 * (1 + users.gram[k, k].real)
        users.diagonal[k] = (1 - chance[k]) / low[k] + chance[k] / high[k] if low[k] > 0 else ignored
    if not _fill_filters(users):
        return math.nan
    for k in range(K):
        noise = users.noise[k]
        users.prices[k] = weights[k] * max(
            1 / (noise + users.diagonal[k]), chance[k] / (noise + chance[k] / high[k])
        )
    _fill_form(users)
    score = 0.0
    for k in range(K):
        at_low = _psi(users.prices[k], weights[k], low[k])
        at_high = _psi(users.prices[k], weights[k], high[k])
        score += users.prices[k] * users.noise[k] + at_low + chance[k] * (at_high - at_low)
        sinr = users.noise[k] * high[k] + 1e-300
        softness = min((sinr + chance[k]) ** 2 / sinr, 1.0)
        users.steps[k] = 0.0
        users.least[k] = (low[k] + powers[k]) / 2
        users.most[k] = min(high[k], 2 * powers[k])
        if high[k] > low[k]:
            slope = (at_high - at_low) / (high[k] - low[k]) - (
                users.leaks[k] / (low[k] * high[k]) if low[k] > 0 else 0.0
            )
            users.steps[k] = POWER_STEP * softness * powers[k] * high[k] / weights[k]
            powers[k] += users.steps[k] * slope
    _project_powers(powers, users.steps, users.least, users.most)
    return score / math.log(2)


@compiled
def _project_powers(powers: Reals, steps: Reals, low: Reals, high: Reals) -> None:
    """Each round spreads the surplus, and pins the side of the box that is overshot more."""
    for _ in range(len(powers)):
        free = steps.sum()
        if free <= 0:
            break
        price = (powers.sum() - 1) / free
        overshoot = 0.0
        for k in range(len(powers)):
            powers[k] -= price * steps[k]
            overshoot += powers[k] - min(max(powers[k], low[k]), high[k])
        for k in range(len(powers)):
            if (powers[k] > high[k] and overshoot >= 0) or (powers[k] < low[k] and overshoot <= 0):
                powers[k] = min(max(powers[k], low[k]), high[k])
                steps[k] = 0.0
        if overshoot == 0:
            break
    for k in range(len(powers)):
        powers[k] = min(max(powers[k], low[k]), high[k])


@compiled
def _power_cut(users: Users, targets: Reals, powers: Reals) -> float:
    """Two steps of the fixed points for the uplink powers and their prices. Returns as `_rate_cut`."""
    for _ in range(2):
        for k in range(len(targets)):
            users.diagonal[k] = 1 / powers[k] if powers[k] > 0 else users.gram[k, k].real / targets[k]
        if not _fill_filters(users):
            return math.nan
        for k in range(len(targets)):
            powers[k] = targets[k] / users.noise[k]
        total = powers.sum()
        for k in range(len(targets)):
            users.prices[k] = (powers[k] ** 2 / total + users.leaks[k]) / targets[k]
        _fill_form(users)
    return float(1 / powers.sum())


@compiled
def _apply_form(form: Complexes, sums: Reals, beams: Reals) -> None:
    """beams ← the gradient of tr(A Γ) in the sums."""
    K = len(form)
    width = sums.shape[1] // K
    beams.fill(0.0)
    for c in range(COLUMNS):
        for k in range(K):
            for j in range(K):
                a = form[k, j].real
                b = -form[k, j].imag
                for t in range(0, width, 2):
                    x = sums[c, j * width + t]
                    y = sums[c, j * width + t + 1]
                    beams[c, k * width + t] += a * x - b * y
                    beams[c, k * width + t + 1] += a * y + b * x


@compiled
def tune(
    problems: Problems,
    instance: Indices,
    cells: Reals,
    low: Reals,
    high: Reals,
    target: Reals,
    sums: Reals,
    powers: Reals,
    means: Reals,
) -> None:
    """Improve each cell's `sums` and `powers` in place, and write its means."""
    planes, norms, numbers, real, rates = problems
    K = len(numbers)
    width = planes.shape[1] - 1
    size = planes.shape[2]
    square = np.empty((4, K, K), dtype=np.complex128)
    vector = np.empty((7, K))
    users = Users(
        square[0],
        square[1],
        square[2],
        square[3],
        vector[0],
        vector[1],
        vector[2],
        vector[3],
        vector[4],
        vector[5],
        vector[6],
    )
    z = np.empty((2 * COLUMNS, size))
    beams = np.empty((COLUMNS, width))
    speed = np.empty((COLUMNS, width))
    before = np.empty(K)
    multipliers = CellMultipliers(np.empty(size), np.empty(size), np.empty(size))
    for cell in range(len(cells)):
        rows = planes[instance[cell]]
        arcs = read_arcs(cells[cell], size)
        current = sums[cell]
        for scratch in (speed, z, vector):
            scratch.fill(0.0)
        for step in range(1, MAX_STEPS + 1):
            before[:] = powers[cell]
            _fill_gram(current, norms[instance[cell]], users.gram)
            if rates:
                score = _rate_cut(users, numbers, low[cell], high[cell], powers[cell])
            else:
                score = _power_cut(users, numbers, powers[cell])
            if not math.isfinite(score):
                break
            _apply_form(users.form, current, beams)
            normalise(beams)
            project(rows, beams, z)
            for k in range(COLUMNS if real else 0):
                z[2 * k + 1].fill(0.0)
            answer(z, arcs, multipliers)
            gather(rows, z, beams)
            residual = length = 0.0
            for k in range(COLUMNS):
                for j in range(width):
                    residual += (beams[k, j] - current[k, j]) ** 2
                    length += current[k, j] ** 2
                    speed[k, j] = DAMPING * (beams[k, j] - current[k, j]) + INERTIA * speed[k, j]
                    current[k, j] += speed[k, j]
            # A bound is off in proportion to the residual, so a cell far from its target can stop early.
            doubt = math.sqrt(residual / length) * (numbers.sum() if rates else score)
            for k in range(K if rates else 0):
                doubt += numbers[k] * abs(powers[cell, k] - before[k]) / (high[cell, k] + 1e-300)
            if step >= MIN_STEPS and CAUTION * doubt < abs(score - target[cell]):
                break
        for i in range(size):
            means[cell, 2 * i] = z[0, i]
            means[cell, 2 * i + 1] = z[1, i]
