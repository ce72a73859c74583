"""The race of random starts, and the climb from one given point."""

from collections.abc import Callable, Iterator
from functools import partial

import torch
from torch import Tensor

from irsbench.local.landscape import Landscape
from irsbench.local.strategies import FINALISTS, LEVELS, Effort, Strategy, Survivors, continued, strategy_for
from irsbench.numerics.ascent import TOLERANCE
from irsbench.problem.channels import Channels
from irsbench.support.errors import positive_number, whole_number

STARTS = 72
ITERATIONS = 10_000
POLISH_ITERATIONS = 1000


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
    *_, last = searching(channels, starts, seed, iterations, tolerance, stop)
    return last()


@torch.no_grad()
def searching(
    channels: Channels,
    starts: int,
    seed: int,
    iterations: int,
    tolerance: float,
    stop: Callable[[], bool] = _never,
) -> Iterator[Callable[[], tuple[Tensor, Tensor]]]:
    """As `search`, with a function that makes the present result after each stage of the race."""
    starts = whole_number("starts", starts)
    seed = whole_number("seed", seed, least=0)
    iterations = whole_number("iterations", iterations, least=0)
    tolerance = positive_number("tolerance", tolerance, zero=True)
    landscape = Landscape(channels)
    strategy = strategy_for(landscape)
    effort = Effort(iterations, tolerance, stop, starts, seed)

    @torch.no_grad()
    def leader(survivors: Callable[[], Survivors]) -> tuple[Tensor, Tensor]:
        return survivors().coefficients[:, 0], torch.zeros_like(channels.h.flatten(1)[:, 0], dtype=torch.bool)

    for survivors in strategy.race(landscape, effort):
        yield partial(leader, survivors)
    found, converged = strategy.finish(landscape, survivors(), effort)
    best = _best(landscape, strategy, found)
    yield lambda: (best, converged)


@torch.no_grad()
def finalists(channels: Channels, starts: int, seed: int, stop: Callable[[], bool] = _never) -> Tensor:
    """(n, F, ...) the best few points of such a race, each from a start of its own.

    F is 1 where the last points of a race are not independent, as on a discrete surface.
    """
    landscape = Landscape(channels)
    strategy = strategy_for(landscape)
    effort = Effort(ITERATIONS, TOLERANCE, stop, starts, seed, FINALISTS)
    *_, survivors = strategy.race(landscape, effort)
    found = strategy.finish(landscape, survivors(), effort).coefficients
    if strategy.independent:
        return found
    return _best(landscape, strategy, found)[:, None]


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
        reached = landscape.coefficients(continued(landscape, population, LEVELS, stop))
        best = _by_true_value(landscape.channels, torch.cat([reached, coefficients[:, None]], dim=1))
        return best, torch.ones(len(best), dtype=torch.bool, device=best.device)
    strategy = strategy_for(landscape)
    start = Survivors(coefficients[:, None], population)
    found, converged = strategy.finish(landscape, start, Effort(iterations, TOLERANCE, stop))
    return _best(landscape, strategy, found), converged


def _best(landscape: Landscape, strategy: Strategy, coefficients: Tensor) -> Tensor:
    """The best of (n, F, ...) finished points."""
    if strategy.in_true_order:
        return coefficients[:, 0]
    return _by_true_value(landscape.channels, coefficients)


def _by_true_value(channels: Channels, coefficients: Tensor) -> Tensor:
    every = torch.arange(len(channels), device=channels.device)
    repeated = channels[every.repeat_interleave(coefficients.shape[1])]
    values = repeated.rating(coefficients.flatten(0, 1)).best_value()
    merits = channels.goal.merit(values).view(len(channels), -1)
    return coefficients[every, merits.argmax(1)]
