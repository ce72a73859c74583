"""A multiport surface: a local search, and then the tree for one user's gain."""

from torch import Tensor

from irsbench.exact.bounds_table import solver_for
from irsbench.exact.multiport.bound import loading_allowance
from irsbench.exact.multiport.engine import ENUMERATED, MultiportEngine
from irsbench.exact.multiport.enumeration import best_by_solving
from irsbench.exact.multiport.norms import ROUNDING, bound_by_norms, is_passive
from irsbench.exact.several_users.solver import check_least_tolerance
from irsbench.exact.several_users.tree import UsersBatch, search_tree
from irsbench.exact.solver import Solver
from irsbench.local.circuit import network_of, network_physics
from irsbench.problem.channels import Channels
from irsbench.problem.links import with_rows
from irsbench.problem.physics.network import SHARPEST
from irsbench.problem.surfaces.surface import Surface
from irsbench.support.errors import InputError

LOCAL_SHARE = 0.5  # of the time


class AnyLoadsSolver(Solver):
    """One user's gain with loads that the tree does not know: a bound from norms, or every setting."""

    def solve(self) -> None:
        self._bound_without_tree()
        super().solve()
        self._require_a_value()

    def _bound_without_tree(self, enumerates: bool = True) -> None:
        best = self._best
        best.tighten(best.everything, bound_by_norms(best.channels))
        states = best.channels.elements.states
        if not enumerates or states is None or len(states) ** best.channels.M > ENUMERATED:
            return
        for index, limits in self._turns(1, 1.0):
            network = network_of(best.channels[index])[0]
            amplitude, setting = best_by_solving(network, states.to(network.device), limits.reached)
            best.offer(index, setting[None])
            best.tighten(index, best.bound.new_tensor([amplitude**2 * (1 + ROUNDING)]))

    def _require_a_value(self) -> None:
        best = self._best
        best.offer(best.everything, best.coefficients, quick=True)
        if best.value.isinf().any():
            raise InputError(
                "S is lossless, and each setting that was tried meets a resonance; add some loss"
            )


class MultiportSolver(AnyLoadsSolver):
    """One user's gain. With no limit it sets one, since most instances stay open."""

    small = 12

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
        physics = network_physics(best.channels)
        M = best.channels.M
        loop_gain = physics.loop_gain(M)
        # A reciprocal S of norm 1 has a lossless mode, which continuous loads can always tune.
        continuous = physics.elements.states is None
        if continuous and loop_gain > 1 - 1 / SHARPEST and not is_passive(best.channels).all():
            raise InputError(
                "S is lossless, and the links take none of its power, so the gain may have no maximum; "
                "add some loss, or give S and the links of one passive network"
            )
        # The tree's own enumeration is far quicker, but with little loss its allowance is too large.
        self._bound_without_tree(enumerates=loading_allowance(M, loop_gain) > best.tol / 100)
        self._require_a_value()
        if loop_gain >= 1:
            return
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
