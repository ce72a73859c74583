"""The race of random starts, and the climb from one given point."""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from irsbench.local.beams import best_point
from irsbench.local.flips import flip_states
from irsbench.local.landscape import Landscape, Subsets
from irsbench.local.newton import newton_climb, suits_newton
from irsbench.local.restarts import OF_RESONANCES, OF_SIDES, partly_restarted
from irsbench.numerics.ascent import TOLERANCE, Climbed, climb
from irsbench.numerics.continuation import Level, continuation
from irsbench.numerics.race import Climb, Stage, race
from irsbench.problem.channels import Channels
from irsbench.problem.objectives.contract import beam_count
from irsbench.problem.objectives.rating import Rating
from irsbench.support.devices import batch_factor
from irsbench.support.errors import positive_number, whole_number
from irsbench.support.randomness import Draws

STARTS = 72
ITERATIONS = 10_000
POLISH_ITERATIONS = 1000
FINALISTS = 6
LEVELS = (
    Level(sharpness=0.5, price=1, steps=30, kept=1),
    Level(sharpness=3, price=3, steps=50, kept=0.7, joining=0.6),
    Level(sharpness=10, price=10, steps=70, kept=0.2),
    Level(sharpness=100, price=50, steps=80, kept=0),
    Level(sharpness=1000, price=200, steps=100, kept=0),
)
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
    return _best(landscape, *_race(landscape, starts, seed, 1, iterations, tolerance, stop))


@torch.no_grad()
def finalists(channels: Channels, starts: int, seed: int, stop: Callable[[], bool] = _never) -> Tensor:
    """(n, F, ...) the best few points of such a race, each from a start of its own.

    F is 1 where the last points of a race are not independent, as on a discrete surface.
    """
    landscape = Landscape(channels)
    found = _race(landscape, starts, seed, FINALISTS, ITERATIONS, TOLERANCE, stop)
    if landscape.parametrisation.choices is None and not landscape.parametrisation.relaxed:
        return found[0]
    return _best(landscape, *found)[0][:, None]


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
    if landscape.staged and landscape.parametrisation.choices is None:
        # The softened problem may lead away from a good point, so the true values decide.
        reached = landscape.coefficients(_continued(landscape, population, LEVELS, stop))
        best = _by_true_value(landscape.channels, torch.cat([reached, coefficients[:, None]], dim=1))
        return best, torch.ones(len(best), dtype=torch.bool, device=best.device)
    return _best(
        landscape, *_finish(landscape, coefficients[:, None], population, iterations, TOLERANCE, stop)
    )


def instances_at_once(channels: Channels, starts: int) -> int:
    """How many instances to race side by side."""
    M = channels.M
    K = channels.K
    Nt = channels.Nt
    block = math.prod(min(size, K + Nt) for size in channels.surface.shape(M)[2:])
    entries = starts * (M * block**2 + K * (K + Nt) + (beam_count(channels.objective, K) - K) * Nt)
    if not channels.surface.linear:  # each start has its own copy of the links, and perhaps an M×M matrix
        entries += starts * M * (M + K + Nt) // 4
    return max(1, ENTRIES_AT_ONCE * batch_factor(channels.device) // entries)


def _race(
    landscape: Landscape,
    starts: int,
    seed: int,
    count: int,
    iterations: int,
    tolerance: float,
    stop: Callable[[], bool],
) -> tuple[Tensor, Tensor]:
    """The (n, F, ...) coefficients that are left, the likely best first, and whether they have converged."""
    channels = landscape.channels
    size = instances_at_once(channels, starts)
    pieces = [slice(start, start + size) for start in range(0, len(channels), size)]
    if channels.objective.grows_with_gain and channels.surface.diagonal and landscape.linear:
        winners = torch.cat([_race_beams(channels[piece], starts, seed) for piece in pieces])[:, None]
        population = landscape.at(winners)
    else:
        population = torch.cat(
            [_race_points(landscape[piece], starts, seed, count, stop) for piece in pieces]
        )
        winners = landscape.coefficients(population)
    return _finish(landscape, winners, population, iterations, tolerance, stop)


def _race_points(
    landscape: Landscape, starts: int, seed: int, count: int, stop: Callable[[], bool]
) -> Tensor:
    """The survivors of a race: `count` on a continuous surface, and more to round on a discrete one."""
    discrete = landscape.parametrisation.choices is not None
    fewest = DISCRETE_POPULATION if discrete else max(count, FINALISTS * landscape.parametrisation.relaxed)
    random = landscape.random(starts, seed)
    if not landscape.staged:
        population = _race_smoothly(landscape, random, fewest, seed, stop)
    elif discrete:
        population = _continued(landscape, random, LEVELS[:3], stop, fewest // 2)
    else:
        population = _continued(landscape, random, LEVELS, stop)
    return _shaken(landscape, population, random) if discrete else population


def _race_smoothly(
    landscape: Landscape, population: Tensor, fewest: int, seed: int, stop: Callable[[], bool]
) -> Tensor:
    """The `fewest` survivors, on a problem with no edges and no constraints."""
    channels = landscape.channels
    starts = population.shape[1]

    def steps_on(some: Landscape) -> Climb:
        return lambda population, steps: _climb(some, population, steps, TOLERANCE, stop)[:2]

    true = steps_on(landscape)
    if landscape.parametrisation.choices is None and (surfaces := channels.surface.easier(channels.M)):
        easier = [steps_on(Landscape(channels.posed(surface=surface))) for surface in surfaces]
        population = race(population, easier[0], [Stage(20, starts // 3 or 1)])[0]
        for steps in easier:  # which start is best shows only late, so many of them stay
            population = race(population, steps, [Stage(100, max(fewest, starts // 6))])[0]
        population = race(population, true, [Stage(200, max(fewest, 3))])[0]
        # The survivors of the restarts are akin, so only one of them counts as a finalist.
        climbs = [*easier[-2:], true]
        return partly_restarted(landscape, population, climbs, OF_RESONANCES, starts, seed)[:, :1]
    stages = [Stage(12, max(fewest, starts // 4)), Stage(20, max(fewest, starts // 16)), Stage(40, fewest)]
    population = race(population, true, stages)[0]
    if landscape.parametrisation.relaxed:
        return partly_restarted(landscape, population, [true], OF_SIDES, starts, seed)
    return population


def _continued(
    landscape: Landscape,
    population: Tensor,
    levels: Sequence[Level],
    stop: Callable[[], bool],
    count: int = FINALISTS,
) -> Tensor:
    some = Subsets(landscape)
    return continuation(
        lambda instances, points, softening: some[instances].terms(points, softening),
        population,
        levels,
        count,
        stop,
    )


def _shaken(landscape: Landscape, population: Tensor, random: Tensor) -> Tensor:
    """Many starts end at one point, and would round alike. So the later ones are shaken more and more."""
    count = population.shape[1]
    strengths = torch.linspace(0, 1, count, dtype=population.dtype, device=population.device)[:, None] ** 2
    offsets = strengths * (landscape.split(random[:, :count])[0] - landscape.parametrisation.centre)
    shaken = population + torch.nn.functional.pad(offsets, (0, population.shape[2] - offsets.shape[2]))
    if landscape.linear:
        return shaken
    # Between the states, other physics or a constraint may mislead the race. So fresh starts go on too.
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
    converged = torch.ones(len(landscape), dtype=torch.bool, device=population.device)
    if landscape.parametrisation.choices is not None:
        coefficients, scores = flip_states(landscape, coefficients, landscape.split(population)[1], stop)
        order = scores.nan_to_num(-math.inf).argsort(dim=1, descending=True, stable=True)
        return coefficients[torch.arange(len(scores), device=scores.device)[:, None], order], converged
    if landscape.parametrisation.relaxed:  # the rest of the setting is then fitted to the rounded part
        own = population[:, :, landscape.split(population)[0].shape[2] :]
        population = torch.cat([landscape.parametrisation.variables(coefficients), own], dim=2)
        if landscape.staged:
            population = _continued(landscape, population, LEVELS[2:], stop)
    if not landscape.staged:  # whose `continuation` has ended at the true score
        population, _, converged = _climb(landscape, population, iterations, tolerance, stop)
    return landscape.coefficients(population), converged


def _best(landscape: Landscape, coefficients: Tensor, converged: Tensor) -> tuple[Tensor, Tensor]:
    """The first of (n, F, ...) points. Where their order rests on stand-in scores, true values decide."""
    parametrisation = landscape.parametrisation
    if not (parametrisation.relaxed or (landscape.staged and parametrisation.choices is not None)):
        return coefficients[:, 0], converged
    return _by_true_value(landscape.channels, coefficients), converged


def _by_true_value(channels: Channels, coefficients: Tensor) -> Tensor:
    every = torch.arange(len(channels), device=channels.device)
    rating = Rating.of(channels[every.repeat_interleave(coefficients.shape[1])], coefficients.flatten(0, 1))
    merits = channels.objective.merit(rating.best_value()).view(len(channels), -1)
    return coefficients[every, merits.argmax(1)]


def _climb(
    landscape: Landscape, population: Tensor, steps: int, tolerance: float, stop: Callable[[], bool]
) -> Climbed:
    if suits_newton(landscape):
        return newton_climb(landscape, population, steps, tolerance, stop)
    some = Subsets(landscape)

    def slope(instances: Tensor, population: Tensor) -> tuple[Tensor, Tensor]:
        return some[instances].slope(population)

    return climb(slope, population, steps, tolerance, kinks=not landscape.smooth, stop=stop)
