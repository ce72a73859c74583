"""A connected surface: a short local search, the relaxation, and a long search if that leaves it open."""

from torch import Tensor

from irsbench.exact.bounds_table import solver_for
from irsbench.exact.connected.bound import bound_by_norms, families
from irsbench.exact.criteria.criterion import Criterion
from irsbench.exact.criteria.supplied_cuts import SuppliedCriterion
from irsbench.exact.several_users.root import bound_by_relaxation, has_power_boxes, power_boxes
from irsbench.exact.several_users.solver import UsersSolver, check_least_tolerance, cut_seconds
from irsbench.exact.several_users.tree import search_tree
from irsbench.exact.solver import Solver
from irsbench.problem.channels import Channels
from irsbench.problem.surfaces.surface import Surface

FIRST_STARTS = 6
# Shares of the time that is left.
FIRST_SHARE = 0.5
BOUND_SHARE = 0.7
ENTRIES_AT_ONCE = 400_000  # of the blocks' rows


class ConnectedSolver(Solver):
    """It chooses the order of the work. No tree splits a block, so most open roots stay intervals."""

    usually_closes = True

    @staticmethod
    def check_tolerance(tol: float, M: int, Nt: int, surface: Surface) -> None:
        check_least_tolerance(tol, "a connected surface")

    def check(self) -> None:
        super().check()
        channels = self._best.channels
        self.check_tolerance(self._best.tol, channels.M, channels.Nt, channels.surface)

    def solve(self) -> None:
        best = self._best
        channels = self._best.channels
        criteria = _criteria(channels)
        size = 1 + ENTRIES_AT_ONCE // sum(rows.numel() for rows in self._families(channels[0]))
        for index in best.everything.split(size):
            best.offer(index, best.coefficients[index], quick=True)
            self._first_bound(index, criteria[-1])
        self._race(FIRST_SHARE, FIRST_STARTS)
        for criterion in criteria:
            for index, limits in self._turns(size, BOUND_SHARE, cut_seconds(channels)):
                bound_by_relaxation(best, index, self._families(channels[index]), criterion, limits)
            best.mark()
        if has_power_boxes(criteria[-1], channels.K):
            self._bound_by_powers(criteria[-1], size)
        self._race(1.0)

    def _bound_by_powers(self, criterion: Criterion, size: int) -> None:
        best = self._best
        if self._limits.endless:
            self._set_own_time_limit()
        for index, limits in self._turns(size, BOUND_SHARE):
            search_tree(*power_boxes(best, index, self._families(best.channels[index]), criterion), limits)

    @staticmethod
    def _families(channels: Channels) -> list[Tensor]:
        return families(channels)

    def _first_bound(self, index: Tensor, criterion: Criterion) -> None:
        bound_by_norms(self._best, index, criterion)


def _criteria(channels: Channels) -> list[Criterion]:
    """The objective's cut, and then any other that its solver for diagonal surfaces has."""
    criteria: list[Criterion] = [SuppliedCriterion(channels)]
    solver = solver_for(channels.objective, Surface())
    if issubclass(solver, UsersSolver) and hasattr(solver, "criterion"):
        criteria.append(solver.criterion_for(channels))
    return criteria
