"""How each kind of landscape is searched: a race of random starts, and then a finish for the survivors."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import torch
from torch import Tensor

from irsbench.local.beams import leaders
from irsbench.local.flips import flip_states
from irsbench.local.landscape import Landscape, Subsets
from irsbench.local.newton import newton_climb, suits_newton
from irsbench.local.restarts import OF_RESONANCES, OF_SIDES, partly_restarted
from irsbench.numerics.ascent import TOLERANCE, Climbed, climb
from irsbench.numerics.continuation import Level, continuation
from irsbench.numerics.race import Climb, Stage, race, standings
from irsbench.problem.channels import Channels
from irsbench.problem.surfaces.related import easier
from irsbench.support.devices import batch_factor
from irsbench.support.randomness import Draws

FINALISTS = 6
# Each level sharpens the edges and raises the price of the constraints, and keeps a share of the starts.
LEVELS = (
    Level(sharpness=0.5, price=1, steps=30, kept=1),
    Level(sharpness=3, price=3, steps=50, kept=0.7, joining=0.6),
    Level(sharpness=10, price=10, steps=70, kept=0.2),
    Level(sharpness=100, price=50, steps=80, kept=0),
    Level(sharpness=1000, price=200, steps=100, kept=0),
)
SOFT_LEVELS = LEVELS[:3]  # which are enough before a rounding
SHARP_LEVELS = LEVELS[2:]  # which stay near a point that is good already
DISCRETE_POPULATION = 32  # rounding reorders the population, so more of it is kept
ENTRIES_AT_ONCE = 400_000  # of all the starts' variables and matrices, so that they fit the processor's cache


class Effort(NamedTuple):
    """What a search may spend."""

    iterations: int
    tolerance: float
    stop: Callable[[], bool]
    starts: int = 1
    seed: int = 0
    finalists: int = 1


class Survivors(NamedTuple):
    """(n, F, ...) allowed coefficients, and the (n, F, d) points of the landscape that go with them."""

    coefficients: Tensor
    population: Tensor


Leaders: TypeAlias = Iterator[Callable[[], Survivors]]
"""A race as it goes: at its start and after each stage, a function that makes the present survivors."""


class Finished(NamedTuple):
    """(n, F, ...) allowed coefficients, the likely best first; and whether each instance has converged."""

    coefficients: Tensor
    converged: Tensor


class Strategy(NamedTuple):
    """One row of `strategy_for`."""

    race: Callable[[Landscape, Effort], Leaders]
    finish: Callable[[Landscape, Survivors, Effort], Finished]
    independent: bool = True
    """Whether each finalist comes from a start of its own."""
    in_true_order: bool = True
    """Whether the finish ranks by true values, and not by scores that stand in for them."""


def strategy_for(landscape: Landscape) -> Strategy:
    """The one place that looks at the kind of a landscape."""
    channels = landscape.channels
    discrete = landscape.parametrisation.choices is not None
    relaxed = landscape.parametrisation.relaxed
    if landscape.staged:
        if discrete:
            return Strategy(_in_pieces(_softened_states), _flip, independent=False, in_true_order=False)
        if relaxed:
            return Strategy(_in_pieces(_softened), _round_and_sharpen, independent=False, in_true_order=False)
        return Strategy(_in_pieces(_softened), _leave)
    if channels.goal.grows_with_gain and channels.elements.diagonal and landscape.linear:
        if discrete:
            return Strategy(_race_beams, _flip, independent=False)
        return Strategy(_race_beams, _converge)
    if discrete:
        return Strategy(_in_pieces(_smooth_states), _flip, independent=False)
    if relaxed:
        return Strategy(_in_pieces(_switched), _round_and_converge, independent=False, in_true_order=False)
    if easier(channels.surface, channels.M):
        return Strategy(_in_pieces(_resonant), _converge)
    return Strategy(_in_pieces(_smooth), _converge)


def instances_at_once(channels: Channels, starts: int) -> int:
    """How many instances to race side by side."""
    M = channels.M
    K = channels.K
    Nt = channels.Nt
    block = math.prod(min(size, K + Nt) for size in channels.elements.shape(M)[2:])
    extra_beams = channels.goal.beam_count(K) - K
    entries = starts * (M * block**2 + K * (K + Nt) + extra_beams * Nt)
    # These are touched once a step, and not several times, so they weigh less on the cache.
    entries += starts * channels.physics.entries_per_setting(M, K, Nt) // 4
    return max(1, ENTRIES_AT_ONCE * batch_factor(channels.device) // entries)


def continued(
    landscape: Landscape,
    population: Tensor,
    levels: Sequence[Level],
    stop: Callable[[], bool],
    count: int = FINALISTS,
) -> Tensor:
    """The `count` survivors of a `continuation` through those levels."""
    some = Subsets(landscape)
    return continuation(
        lambda instances, points, softening: some[instances].terms(points, softening),
        population,
        levels,
        count,
        stop,
    )


# The races. Most bad starts fall behind within a dozen steps, so the stages are short and drop many.


def _pieces(channels: Channels, starts: int) -> list[slice]:
    size = instances_at_once(channels, starts)
    return [slice(first, first + size) for first in range(0, len(channels), size)]


def _in_pieces(
    from_starts: Callable[[Landscape, Tensor, Effort], Iterator[Tensor]],
) -> Callable[[Landscape, Effort], Leaders]:
    """The pieces of a batch take each stage in turn."""

    def whole_race(landscape: Landscape, effort: Effort) -> Leaders:
        def joined(populations: Sequence[Tensor]) -> Survivors:
            population = torch.cat(list(populations))
            return Survivors(landscape.coefficients(population), population)

        pieces = [landscape[piece] for piece in _pieces(landscape.channels, effort.starts)]
        starts = [some.random(effort.starts, effort.seed) for some in pieces]
        yield partial(joined, [random[:, :1] for random in starts])
        races = [from_starts(some, random, effort) for some, random in zip(pieces, starts, strict=True)]
        for populations in zip(*races, strict=True):
            yield partial(joined, populations)

    return whole_race


def race_of_beams(
    channels: Channels, starts: int, seed: int, ideal_climb: Callable[[Tensor], Climb] | None = None
) -> Iterator[Callable[[], Tensor]]:
    """At its start and after each stage, a function that makes the leaders' (n, M) coefficients."""
    beams = Draws((seed,), [0], channels.device).normal("beams", starts, channels.Nt)
    stages = [Stage(12, max(1, starts // 3)), Stage(15, max(1, starts // 9)), Stage(30, 1)]

    def joined(points: Sequence[Callable[[], Tensor]]) -> Tensor:
        u = torch.cat([point() for point in points])
        # u holds the conjugates of the coefficients, up to a common turn that its last entry shows.
        return u[:, :-1].conj() * u[:, -1:]

    rows = channels.cascaded()
    races = [
        leaders(some, channels.surface, beams.expand(len(some), -1, -1), stages, ideal_climb)
        for some in rows.split(instances_at_once(channels, starts))
    ]
    for points in zip(*races, strict=True):
        yield partial(joined, points)


def _race_beams(landscape: Landscape, effort: Effort) -> Leaders:
    """For one user's gain a race between beams is enough."""

    def survivors(leading: Callable[[], Tensor]) -> Survivors:
        coefficients = leading()[:, None]
        return Survivors(coefficients, landscape.at(coefficients))

    for leading in race_of_beams(landscape.channels, effort.starts, effort.seed):
        yield partial(survivors, leading)


def _smooth(landscape: Landscape, random: Tensor, effort: Effort) -> Iterator[Tensor]:
    starts = effort.starts
    fewest = effort.finalists
    stages = [Stage(12, max(fewest, starts // 4)), Stage(20, max(fewest, starts // 16)), Stage(40, fewest)]
    for population, _ in standings(random, _steps_on(landscape, effort), stages):
        yield population


def _smooth_states(landscape: Landscape, random: Tensor, effort: Effort) -> Iterator[Tensor]:
    for population in _smooth(landscape, random, effort._replace(finalists=DISCRETE_POPULATION)):
        yield population
    yield _shaken(landscape, population, random)


def _switched(landscape: Landscape, random: Tensor, effort: Effort) -> Iterator[Tensor]:
    """An element never changes sides in a climb, so some start again."""
    for population in _smooth(landscape, random, effort._replace(finalists=max(effort.finalists, FINALISTS))):
        yield population
    climbs = [_steps_on(landscape, effort)]
    yield partly_restarted(landscape, population, climbs, OF_SIDES, effort.starts, effort.seed)


def _resonant(landscape: Landscape, random: Tensor, effort: Effort) -> Iterator[Tensor]:
    """Follow the optima from a network with much loss to the true one."""
    channels = landscape.channels
    starts = effort.starts
    surfaces = easier(channels.surface, channels.M)
    lossy = [_steps_on(Landscape(channels.posed(surface=surface)), effort) for surface in surfaces]
    true = _steps_on(landscape, effort)
    population = race(random, lossy[0], [Stage(20, max(1, starts // 3))])[0]
    for steps in lossy:  # which start is best shows only late, so many of them stay
        yield population
        population = race(population, steps, [Stage(100, max(effort.finalists, starts // 6))])[0]
    population = race(population, true, [Stage(200, max(effort.finalists, 3))])[0]
    yield population
    climbs = [*lossy[-2:], true]
    population = partly_restarted(landscape, population, climbs, OF_RESONANCES, starts, effort.seed)
    yield population[:, :1]  # the survivors of the restarts are akin, so only one counts as a finalist


def _softened(landscape: Landscape, random: Tensor, effort: Effort) -> Iterator[Tensor]:
    yield continued(landscape, random, LEVELS, effort.stop)


def _softened_states(landscape: Landscape, random: Tensor, effort: Effort) -> Iterator[Tensor]:
    # `_shaken` doubles the population here.
    population = continued(landscape, random, SOFT_LEVELS, effort.stop, DISCRETE_POPULATION // 2)
    yield _shaken(landscape, population, random)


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


# The finishes.


def _leave(landscape: Landscape, survivors: Survivors, effort: Effort) -> Finished:
    """A `continuation` has ended at the true score already."""
    return Finished(survivors.coefficients, _all(landscape))


def _converge(landscape: Landscape, survivors: Survivors, effort: Effort) -> Finished:
    climbed = _climb(landscape, survivors.population, effort.iterations, effort.tolerance, effort.stop)
    return Finished(landscape.coefficients(climbed.population), climbed.converged)


def _flip(landscape: Landscape, survivors: Survivors, effort: Effort) -> Finished:
    variables = landscape.split(survivors.population)[1]
    coefficients, scores = flip_states(landscape, survivors.coefficients, variables, effort.stop)
    order = scores.nan_to_num(-math.inf).argsort(dim=1, descending=True, stable=True)
    instances = torch.arange(len(scores), device=scores.device)[:, None]
    return Finished(coefficients[instances, order], _all(landscape))


def _round_and_converge(landscape: Landscape, survivors: Survivors, effort: Effort) -> Finished:
    return _converge(landscape, survivors._replace(population=_rounded(landscape, survivors)), effort)


def _round_and_sharpen(landscape: Landscape, survivors: Survivors, effort: Effort) -> Finished:
    population = continued(landscape, _rounded(landscape, survivors), SHARP_LEVELS, effort.stop)
    return Finished(landscape.coefficients(population), _all(landscape))


def _rounded(landscape: Landscape, survivors: Survivors) -> Tensor:
    """The points at the allowed settings, so that the rest can be fitted to the rounded part."""
    settings = landscape.parametrisation.variables(survivors.coefficients)
    return torch.cat([settings, survivors.population[:, :, settings.shape[2] :]], dim=2)


def _all(landscape: Landscape) -> Tensor:
    return torch.ones(len(landscape), dtype=torch.bool, device=landscape.channels.device)


def _steps_on(landscape: Landscape, effort: Effort) -> Climb:
    return lambda population, steps: _climb(landscape, population, steps, TOLERANCE, effort.stop)[:2]


def _climb(
    landscape: Landscape, population: Tensor, steps: int, tolerance: float, stop: Callable[[], bool]
) -> Climbed:
    if suits_newton(landscape):
        return newton_climb(landscape, population, steps, tolerance, stop)
    some = Subsets(landscape)

    def slope(instances: Tensor, population: Tensor) -> tuple[Tensor, Tensor]:
        return some[instances].slope(population)

    return climb(slope, population, steps, tolerance, kinks=not landscape.smooth, stop=stop)
