"""What every solver shares. By itself it proves nothing, and serves a problem for which no bound is known."""

import dataclasses
import math
import time
from collections.abc import Iterator
from typing import Protocol

from torch import Tensor

from irsbench.exact.best_known import many_starts, search_thoroughly
from irsbench.exact.best_so_far import BestSoFar
from irsbench.exact.bounds_table import solver_for
from irsbench.exact.search.limits import Limits
from irsbench.local.starts import search
from irsbench.local.strategies import instances_at_once
from irsbench.problem.channels import Channels
from irsbench.problem.objectives.objective import Objective
from irsbench.problem.surfaces.surface import Surface
from irsbench.support.errors import InputError

# The time limits where the user gives none, for a problem that seldom closes.
SECONDS_EACH = 10.0
MOST_SECONDS = 600.0


class Posed(Protocol):
    """Channels, or a point of a suite."""

    @property
    def objective(self) -> Objective: ...
    @property
    def surface(self) -> Surface: ...


class Solver:
    """Fills in `best`. A request that it cannot meet is refused as it is made, before any work."""

    usually_closes = False
    """Whether most instances are proved, so that a long local search is better left until afterwards."""
    small = 0
    """The elements times the rows, up to which a proof is so quick that one race of starts will do."""

    def __init__(self, best: BestSoFar, engine: str, heuristics: bool, limits: Limits) -> None:
        self._best = best
        self._engine = engine
        self._heuristics = heuristics
        self._limits = limits
        self.check()

    @staticmethod
    def of(problem: Posed) -> "type[Solver]":
        """The solver in the table of bounds, or else this one."""
        solver: type[Solver] = solver_for(problem.objective, problem.surface) or Solver
        return solver

    @staticmethod
    def expected_seconds(channels: Channels) -> float:
        """A rough time for proving the first instance; 0 if there is nothing to wait for."""
        return 0.0

    @staticmethod
    def fills_a_gpu(channels: Channels, count: int) -> bool:
        """Whether that many instances like the first have enough work at once to pay for a GPU's overhead."""
        return False

    @staticmethod
    def check_tolerance(tol: float, M: int, Nt: int, surface: Surface) -> None:
        """Refuse a tolerance that it could never reach."""

    def check(self) -> None:
        """Refuse what this solver cannot do."""
        if self._engine != "auto":
            raise InputError(f"the engine {self._engine} does not apply to this problem; use auto")

    def solve(self) -> None:
        """Work until every instance is certified, or a limit is reached."""
        self._race(share=1.0)

    def _set_own_time_limit(self) -> None:
        seconds = min(SECONDS_EACH * len(self._best.channels), MOST_SECONDS)
        self._limits = dataclasses.replace(self._limits, deadline=time.monotonic() + seconds)

    def _race(self, share: float, starts: int | None = None) -> None:
        """Improve the open instances' points, in that share of the time left.

        Those that are likely to stay open get a board's search, unless one race of `starts` is asked for.
        """
        best = self._best
        channels = best.channels
        has_node_limit = self._limits.nodes < math.inf
        thorough = starts is None and self.small < channels.K * channels.M and not has_node_limit
        if self._heuristics and not best.searched:
            starts = starts or many_starts(channels)
            for index, limits in self._turns(instances_at_once(channels, starts), share):
                if thorough:
                    search_thoroughly(best, limits.reached, index)
                else:
                    best.offer(index, search(channels[index], starts, seed=1, stop=limits.reached)[0])
        best.mark()

    def _solved_instead(
        self, channels: Channels, start: Tensor, share: float, searched: bool = False
    ) -> BestSoFar:
        """Another problem that says something of this one, after that share of the time left."""
        found = BestSoFar(channels, start.clone(), self._best.tol)
        found.searched = searched
        if searched:
            found.offer(found.everything, start)
        Solver.of(channels)(found, self._engine, self._heuristics, self._limits.share(share)).solve()
        return found

    def _turns(self, size: int, share: float, least_seconds: float = 0.0) -> Iterator[tuple[Tensor, Limits]]:
        """The open instances in batches, each with its part of a share of the time left.

        An instance takes `least_seconds` before it can stop. Those that lack this time get no turn.
        """
        waiting = self._best.open()
        allowed = share * self._limits.seconds_left()
        end = time.monotonic() + allowed
        if least_seconds * len(waiting) > allowed > 0:
            waiting = waiting[: int(allowed / least_seconds)]
        for number, index in enumerate(waiting.split(size) if len(waiting) else ()):
            if self._limits.reached():
                return
            seconds = (end - time.monotonic()) * len(index) / (len(waiting) - number * size)
            yield index, dataclasses.replace(self._limits, deadline=time.monotonic() + seconds)
