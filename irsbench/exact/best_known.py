"""The search behind a best known value. It goes on while few independent starts agree."""

from collections.abc import Callable

from torch import Tensor

from irsbench.exact.best_so_far import BestSoFar
from irsbench.exact.certificate import ENOUGH
from irsbench.local.landscape import Landscape
from irsbench.local.starts import STARTS, finalists, polish, search
from irsbench.local.strategies import instances_at_once
from irsbench.problem.channels import Channels

MOST_STARTS = 1024
MOST_RACES = 6  # at an effort of 1; half as many where each race has several finalists


def many_starts(channels: Channels) -> int:
    """The size of a race that is to find the best known value."""
    return max(32, min(MOST_STARTS, 2 * channels.K * channels.M, instances_at_once(channels, 1)))


def search_thoroughly(
    best: BestSoFar, stop: Callable[[], bool] = lambda: False, index: Tensor | None = None
) -> None:
    """Give some instances, by default the open ones, a fixed and seeded amount of local search.

    It repeats the very race of `multistart`, and then runs larger races. Each instance gets at least `effort`
    of them, and more while fewer than `ENOUGH` starts have reached its best value.
    """
    index = best.open() if index is None else index
    effort = best.effort
    best.searched = True
    if not len(index):
        return
    channels = best.channels[index]
    staged = Landscape(channels[0]).staged
    starts = min(many_starts(channels), 2 * STARTS) if staged else many_starts(channels)

    def race(some: Tensor, starts: int, seed: int) -> int:
        points = finalists(best.channels[some], starts, seed, stop)
        best.offer_finalists(some, points)
        return points.shape[1]

    def climb_from_incumbents() -> None:
        best.settle_beams(index)
        best.offer(index, polish(channels, best.coefficients[index], best.beams[index], stop=stop)[0])

    if staged:  # its races end with the same climb, and `multistart` keeps the best of these finalists
        race(index, STARTS, 0)
    else:
        climb_from_incumbents()
        best.offer(index, search(channels, STARTS, seed=0, stop=stop)[0])
    count = race(index, starts, 1)
    for number in range(2, effort * (MOST_RACES if count == 1 else MOST_RACES // 2) + 1):
        doubtful = index if number <= effort else index[best.agreeing()[index] < ENOUGH]
        if not len(doubtful) or stop():
            break
        race(doubtful, starts, number)
    if not staged:
        climb_from_incumbents()
