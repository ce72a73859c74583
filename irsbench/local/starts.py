"""The race of random starts, and the climb from one given point."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from irsbench.local.beams import best_point
from irsbench.local.flips import flip_states
from irsbench.local.landscape import Landscape
from irsbench.numerics.ascent import TOLERANCE, Climbed, climb
from irsbench.numerics.race import Stage, race
from irsbench.problem.channels import Channels
from irsbench.support.devices import batch_factor
from irsbench.support.errors import positive_number, whole_number
from irsbench.support.randomness import Draws

STARTS = 72
ITERATIONS = 10_000
POLISH_ITERATIONS = 1000
DISCRETE_POPULATION = 32  # rounding reorders the population, so more of it is kept
ENTRIES_AT_ONCE = 400_000  # of all the starts' variables and matrices, so that they fit the processor's cache


def _never() -> bool:
    return False


@torch.no_grad()
def search(
    channels: Channels,
    starts: int = STARTS,
    seed: int = 0,
    *,
    iterations: int = ITERATIONS,
    tolerance: float = TOLERANCE,
    stop: Callable[[], bool] = _never,
) -> tuple[Tensor, Tensor]:
    """Race random starts, drop the worse ones in stages, and run the winner to convergence.

    Args:
        channels: the instances, with any objective and any surface.
        starts: the number of random starts. All instances get the same ones.
        seed: chooses the starts.
        iterations: the most steps that the winner gets.
        tolerance: the relative gain of a step at which the winner has converged.
        stop: is called between steps, and ends the search when it returns True.

    Returns:
        The best coefficients found, (n, M) complex128, and whether each instance has converged, (n,) bool.

    Example:
        >>> coefficients, converged = search(ib.get_scenario("rayleigh").sample(M=8, Nt=2, count=3, K=2))
        >>> converged.tolist()
        [True, True, True]
    """
    starts = whole_number("starts", starts)
    seed = whole_number("seed", seed, least=0)
    iterations = whole_number("iterations", iterations, least=0)
    tolerance = positive_number("tolerance", tolerance, zero=True)
    landscape = Landscape(channels)
    size = instances_at_once(channels, starts)
    pieces = [slice(start, start + size) for start in range(0, len(channels), size)]
    if channels.objective.grows_with_gain and channels.surface.diagonal and landscape.linear:
        winners = torch.cat([_race_beams(landscape.channels[piece], starts, seed) for piece in pieces])
        winners = winners[:, None]
        population = landscape.at(winners)
    else:
        population = torch.cat([_race_points(landscape[piece], starts, seed, stop) for piece in pieces])
        winners = landscape.coefficients(population)
    return _finish(landscape, winners, population, iterations, tolerance, stop)


@torch.no_grad()
def polish(
    channels: Channels,
    coefficients: Tensor,
    beams: Tensor,
    *,
    iterations: int = POLISH_ITERATIONS,
    stop: Callable[[], bool] = _never,
) -> tuple[Tensor, Tensor]:
    """Climb to the local optimum above some coefficients (n, M) and their beams (n, Nt, K).

    The options and the result are as in `search`.
    """
    landscape = Landscape(channels)
    population = landscape.at(coefficients[:, None], beams[:, None])
    return _finish(landscape, coefficients[:, None], population, iterations, TOLERANCE, stop)


def instances_at_once(channels: Channels, starts: int) -> int:
    """How many instances to race side by side."""
    M = channels.M
    K = channels.K
    Nt = channels.Nt
    block = math.prod(min(size, K + Nt) for size in channels.surface.shape(M)[2:])
    entries = starts * (M * block**2 + K * (K + Nt))
    if not channels.surface.linear:  # each start has its own copy of the links, and perhaps an M×M matrix
        entries += starts * M * (M + K + Nt) // 4
    return max(1, ENTRIES_AT_ONCE * batch_factor(channels.device) // entries)


def _race_points(landscape: Landscape, starts: int, seed: int, stop: Callable[[], bool]) -> Tensor:
    """The survivors of a race: one on a continuous surface, and several to round on a discrete one."""
    discrete = landscape.parametrisation.choices is not None
    fewest = DISCRETE_POPULATION if discrete else 1
    stages = [Stage(12, max(fewest, starts // 4)), Stage(20, max(fewest, starts // 16)), Stage(40, fewest)]

    def some_steps(population: Tensor, steps: int) -> tuple[Tensor, Tensor]:
        climbed = _climb(landscape, population, steps, TOLERANCE, stop)
        return climbed.population, climbed.values

    random = landscape.random(starts, seed)
    population = race(random, some_steps, stages)[0]
    return _shaken(landscape, population, random) if discrete else population


def _shaken(landscape: Landscape, population: Tensor, random: Tensor) -> Tensor:
    """Many starts end at one point, and would round alike. So the later ones are shaken more and more."""
    count = population.shape[1]
    strengths = torch.linspace(0, 1, count, dtype=population.dtype, device=population.device)[:, None] ** 2
    offsets = strengths * (landscape.split(random[:, :count])[0] - landscape.parametrisation.centre)
    shaken = population + torch.nn.functional.pad(offsets, (0, population.shape[2] - offsets.shape[2]))
    if landscape.linear:
        return shaken
    # Other physics may resonate between the states, and so mislead the race. Untouched starts go on too.
    return torch.cat([shaken, random[:, :count]], dim=1)


def _race_beams(channels: Channels, starts: int, seed: int) -> Tensor:
    """(n, M) the best coefficients from a race between beams, which is enough for one user's gain."""
    beams = Draws((seed,), [0], channels.device).normal("beams", starts, channels.Nt)
    stages = [Stage(12, max(1, starts // 3)), Stage(15, max(1, starts // 9)), Stage(30, 1)]
    u = best_point(channels.cascaded(), channels.surface, beams.expand(len(channels), -1, -1), stages)
    # u holds the conjugates of the coefficients, up to a common turn that its last entry shows.
    return u[:, :-1].conj() * u[:, -1:]


def _finish(
    landscape: Landscape,
    coefficients: Tensor,
    population: Tensor,
    iterations: int,
    tolerance: float,
    stop: Callable[[], bool],
) -> tuple[Tensor, Tensor]:
    """A continuous surface climbs on from the `population`, and a discrete one changes the `coefficients`."""
    if landscape.parametrisation.choices is None:
        population, _, converged = _climb(landscape, population, iterations, tolerance, stop)
        return landscape.coefficients(population)[:, 0], converged
    coefficients, scores = flip_states(landscape, coefficients, landscape.split(population)[1], stop)
    best = coefficients[torch.arange(len(scores), device=scores.device), scores.argmax(1)]
    return best, torch.ones_like(scores[:, 0], dtype=torch.bool)


def _climb(
    landscape: Landscape, population: Tensor, steps: int, tolerance: float, stop: Callable[[], bool]
) -> Climbed:
    remaining = landscape

    def slope(instances: Tensor, population: Tensor) -> tuple[Tensor, Tensor]:
        nonlocal remaining
        if len(instances) < len(remaining):  # some have converged, and left the batch
            remaining = landscape[instances]
        return remaining.slope(population)

    return climb(
        slope, population, steps, tolerance, kinks=not landscape.channels.objective.smooth, stop=stop
    )
