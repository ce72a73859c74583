"""A race on a function with edges or constraints. It begins smooth and lenient, and ends exact.

Edges are softened less and less. Constraints c ≥ 0 enter by the augmented Lagrangian, with a rising price.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import torch
from torch import Tensor

from irsbench.numerics.ascent import climb
from irsbench.numerics.derivatives import with_gradient
from irsbench.numerics.softening import Softening

ALLOWANCE = 1e-4  # by which a constraint may be missed
AIM = 0.3 * ALLOWANCE
MOST_REPAIRS = 4
TOLERANCE = 1e-8
MEMORY = 24  # of L-BFGS at the late levels, whose sharp edges and high prices make narrow valleys
PATIENCE = 8  # times as many steps along those of constraints, for the last few starts


class Terms(NamedTuple):
    """(..., ) scores to maximise, and (..., c) margins that must not be negative."""

    scores: Tensor
    margins: Tensor

    def lagrangian(self, multipliers: Tensor | float, price: float) -> Tensor:
        """With the right multipliers, its maximum is the constrained one at any high enough price."""
        pressure = (multipliers - price * self.margins).clamp(min=0)
        return self.scores - (pressure.square() - multipliers**2).sum(-1) / (2 * price)

    def shortfall(self) -> Tensor:
        """By how much the worst constraint is missed; 0 if none is."""
        return torch.nn.functional.pad(-self.margins, (0, 1)).amax(-1).nan_to_num(math.inf)


Problem: TypeAlias = Callable[[Tensor, Tensor, Softening], Terms]
"""The differentiable terms of some instances (n,) at their points (n, S, d)."""


class Level(NamedTuple):
    """So many steps at one sharpness and price, after which that share of the starts stays in the race."""

    sharpness: float
    price: float
    steps: int
    kept: float
    joining: float = 0.0
    """The share of the starts that only enters here. A very soft problem leads most starts to one optimum."""


def continuation(
    problem: Problem,
    population: Tensor,
    levels: Sequence[Level],
    finalists: int,
    stop: Callable[[], bool] = lambda: False,
) -> Tensor:
    """The (n, finalists, d) points that are left, the best feasible one first."""
    every = torch.arange(len(population), device=population.device)
    starts = population.shape[1]
    softening = Softening()

    def exact(population: Tensor) -> Terms:
        softening.sharpness = math.inf
        with with_gradient(population) as points:
            return Terms(*(part.detach() for part in problem(every, points, softening)))

    late = [int(level.joining * starts) for level in levels]
    population, *newcomers = population.split([starts - sum(late), *late], dim=1)
    multipliers = torch.zeros_like(exact(population).margins)
    # The last level is repeated while a constraint is still missed. Each time the multipliers get better.
    repairs = [levels[-1]._replace(price=levels[-1].price * 2**k) for k in range(1, MOST_REPAIRS + 1)]
    for number, level in enumerate([*levels, *repairs], 1):
        if newcomers:
            population = torch.cat([population, joining := newcomers.pop(0)], dim=1)
            multipliers = torch.nn.functional.pad(multipliers, (0, 0, 0, joining.shape[1]))
        softening.sharpness = level.sharpness
        population, scores = _climb(problem, population, multipliers, softening, level, stop)
        kept = _ranking(scores)[:, : max(finalists, math.ceil(level.kept * starts)), None]
        population = population.take_along_dim(kept, dim=1)
        terms = exact(population)
        multipliers = multipliers.take_along_dim(kept, dim=1) - level.price * terms.margins
        multipliers = multipliers.nan_to_num(0, 0, 0).clamp(min=0)
        if stop() or (number >= len(levels) and (terms.shortfall()[:, 0] <= AIM).all()):
            break
    shortfall = terms.shortfall()
    feasible_first = terms.scores.where(shortfall <= ALLOWANCE, -1e6 * (1 + shortfall))
    return population.take_along_dim(_ranking(feasible_first)[:, :finalists, None], dim=1)


def _climb(
    problem: Problem,
    population: Tensor,
    multipliers: Tensor,
    softening: Softening,
    level: Level,
    stop: Callable[[], bool],
) -> tuple[Tensor, Tensor]:
    def slope(instances: Tensor, population: Tensor) -> tuple[Tensor, Tensor]:
        with with_gradient(population) as points:
            scores = problem(instances, points, softening).lagrangian(multipliers[instances], level.price)
            return scores.detach(), torch.autograd.grad(scores.sum(), points)[0].nan_to_num(0, 0, 0)

    # The function is stiffer at each level, so a first step of the usual length would only be taken back.
    first_step = min(1.0, max(1e-4, 3 / level.sharpness))
    late = level.kept < 0.25
    patient = late and multipliers.shape[2] > 0
    memory = MEMORY if late else None
    steps = level.steps * (PATIENCE if patient else 1)
    climbed = climb(slope, population, steps, TOLERANCE, stop=stop, first_step=first_step, memory=memory)
    return climbed.population, climbed.values


def _ranking(scores: Tensor) -> Tensor:
    return scores.nan_to_num(-math.inf, math.inf, -math.inf).argsort(dim=1, descending=True, stable=True)
