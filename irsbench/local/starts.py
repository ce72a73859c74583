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

STARTS, ITERATIONS = 72, 10_000
POLISH_ITERATIONS = 1000
DISCRETE_FIELD = 32  # rounding reorders the field, so more of it is kept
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
    starts, seed = whole_number("starts", starts), whole_number("seed", seed, least=0)
    iterations, tolerance = (
        whole_number("iterations", iterations, 0),
        positive_number("tolerance", tolerance, True),
    )
    landscape, size = Landscape(channels), instances_at_once(channels, starts)
    pieces = [slice(start, start + size) for start in range(0, len(channels), size)]
    if channels.objective.grows_with_gain and channels.surface.diagonal:
        winners = torch.cat([_race_beams(landscape.channels[piece], starts, seed) for piece in pieces])[
            :, None
        ]
        field = landscape.at(winners)
    else:
        field = torch.cat([_race_points(landscape[piece], starts, seed, stop) for piece in pieces])
        winners = landscape.coefficients(field)
    return _finish(landscape, winners, field, iterations, tolerance, stop)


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
    field = landscape.at(coefficients[:, None], beams[:, None])
    return _finish(landscape, coefficients[:, None], field, iterations, TOLERANCE, stop)


def instances_at_once(channels: Channels, starts: int) -> int:
    """How many instances to race side by side."""
    variables = math.prod(
        min(size, channels.K + channels.Nt) for size in channels.surface.shape(channels.M)[2:]
    )
    entries = starts * (channels.M * variables**2 + channels.K * (channels.K + channels.Nt))
    return max(1, ENTRIES_AT_ONCE * batch_factor(channels.device) // entries)


def _race_points(landscape: Landscape, starts: int, seed: int, stop: Callable[[], bool]) -> Tensor:
    fewest = 1 if landscape.channels.surface.states is None else DISCRETE_FIELD
    stages = [Stage(12, max(fewest, starts // 4)), Stage(20, max(fewest, starts // 16)), Stage(40, fewest)]

    def some_steps(field: Tensor, steps: int) -> tuple[Tensor, Tensor]:
        return _climb(landscape, field, steps, TOLERANCE, stop)[:2]

    random = landscape.random(starts, seed)
    field = race(random, some_steps, stages)[0]
    if fewest == 1:
        return field
    # Many starts end at one point, and would round alike. So the later ones are shaken more and more.
    shake = torch.linspace(0, 1, field.shape[1], dtype=field.dtype, device=field.device)[:, None] ** 2
    offsets = shake * (landscape.split(random[:, : field.shape[1]])[0] - math.pi)
    return field + torch.nn.functional.pad(offsets, (0, field.shape[2] - offsets.shape[2]))


def _race_beams(channels: Channels, starts: int, seed: int) -> Tensor:
    beams = Draws((seed,), [0], channels.device).normal("beams", starts, channels.Nt)
    stages = [Stage(12, max(1, starts // 3)), Stage(15, max(1, starts // 9)), Stage(30, 1)]
    u = best_point(channels.cascaded(), channels.surface, beams.expand(len(channels), -1, -1), stages)
    return u[:, :-1].conj() * u[:, -1:]


def _finish(
    landscape: Landscape,
    coefficients: Tensor,
    field: Tensor,
    iterations: int,
    tolerance: float,
    stop: Callable[[], bool],
) -> tuple[Tensor, Tensor]:
    """A continuous surface climbs on from the `field`, and a discrete one changes the `coefficients`."""
    if landscape.channels.surface.states is None:
        field, _, converged = _climb(landscape, field, iterations, tolerance, stop)
        return landscape.coefficients(field)[:, 0], converged
    coefficients, scores = flip_states(landscape, coefficients, landscape.split(field)[1], stop)
    best = coefficients.take_along_dim(scores.argmax(1)[:, None, None], dim=1)[:, 0]
    return best, torch.ones_like(best[:, 0], dtype=torch.bool)


def _climb(
    landscape: Landscape, field: Tensor, steps: int, tolerance: float, stop: Callable[[], bool]
) -> Climbed:
    remaining = landscape

    def slope(instances: Tensor, field: Tensor) -> tuple[Tensor, Tensor]:
        nonlocal remaining
        if len(instances) < len(remaining):
            remaining = landscape[instances]
        return remaining.slope(field)

    return climb(slope, field, steps, tolerance, kinks=not landscape.channels.objective.smooth, stop=stop)
