"""A multiport surface: a local search, and then the tree for one user's gain."""

from torch import Tensor

from irsbench.exact.bounds_table import solver_for
from irsbench.exact.multiport.engine import MultiportEngine
from irsbench.exact.several_users.solver import check_least_tolerance
from irsbench.exact.several_users.tree import UsersBatch, search_tree
from irsbench.exact.solver import Solver
from irsbench.problem.channels import Channels
from irsbench.problem.links import with_rows
from irsbench.problem.surfaces.surface import Surface

LOCAL_SHARE = 0.5  # of the time


class MultiportSolver(Solver):
    """One user's gain. With no limit it sets one, since most instances stay open."""

    @staticmethod
    def check_tolerance(tol: float, M: int, Nt: int, surface: Surface) -> None:
        check_least_tolerance(tol, "a multiport surface")

    def check(self) -> None:
        super().check()
        check_least_tolerance(self._best.tol, "a multiport surface")

    def solve(self) -> None:
        best = self._best
        if self._limits.endless:
            self._set_own_time_limit()
        best.offer(best.everything, best.coefficients, quick=True)
        self._race(LOCAL_SHARE)
        self._bound()

    def _bound(self) -> None:
        best = self._best
        best.tighten(best.everything, MultiportEngine(best.channels, best.tol).first_bound())
        for index, limits in self._turns(1, 1.0):
            batch = _Batch(best, index, limits if self._heuristics else None)
            search_tree(batch, MultiportEngine(best.channels[index], best.tol), limits)


class MultiportUsersSolver(MultiportSolver):
    """Several rows, each of which is bounded as if the surface served it alone."""

    def _bound(self) -> None:
        best = self._best
        channels = best.channels
        links = with_rows(channels.links(), True)
        G = links["G"].repeat_interleave(channels.K, 0)
        alone = Channels(G, links["h_r"].flatten(0, 1), links["h"].flatten(0, 1), surface=channels.surface)
        gains = self._solved_instead(alone, best.coefficients.repeat_interleave(channels.K, 0), 1.0).bound
        criterion = solver_for(channels.objective, Surface()).criterion_for(channels.posed(surface=Surface()))
        batch = UsersBatch(best, best.everything, None)
        batch.upper = criterion.bound_from_gains(criterion.scale**2 * gains.view(-1, channels.K), channels.Nt)
        batch.hand_back()


class _Batch(UsersBatch):
    def _coefficients(self, points: Tensor) -> Tensor:
        return points
