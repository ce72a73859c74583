"""A STAR surface's bounds, from surfaces whose bounds are known. No result shows those surfaces."""

import torch
from torch import Tensor

from irsbench.exact.connected.solver import ConnectedSolver
from irsbench.exact.criteria.criterion import Criterion
from irsbench.exact.several_users.solver import check_least_tolerance
from irsbench.exact.several_users.tree import bound_by_gains
from irsbench.exact.solver import Solver
from irsbench.problem.channels import Channels
from irsbench.problem.elements.split import from_two_phases
from irsbench.problem.physics.two_sided import TwoSided
from irsbench.problem.surfaces.surface import Surface

OWN_SHARE = 0.3  # of the time, for the search under mode switching


class DiagonalStarSolver(Solver):
    """Coupled phases are an ideal surface of 2M elements, and the two halves one of M.

    Mode switching is the part of the first in which b = ±a, so the same bound holds.
    """

    @staticmethod
    def check_tolerance(tol: float, M: int, Nt: int, surface: Surface) -> None:
        check_least_tolerance(tol, "a STAR surface")

    def check(self) -> None:
        """The solver of the ideal surface refuses what it cannot do."""

    def solve(self) -> None:
        best = self._best
        physics = _physics(best.channels)
        star = physics.elements
        sided, direct = physics.sided_rows(best.channels.to(dtype=torch.complex128))
        t, r = sided.unbind(2)
        best.offer(best.everything, best.coefficients, quick=True)
        if star.protocol == "switch":
            self._race(OWN_SHARE)
        if star.protocol == "halves":
            used = star.mapped(direct.real.new_zeros(best.channels.M))[:, :, None, None]
            reflected = (sided * used).sum(2)
            start = best.coefficients.sum(2)
        else:  # each user has either t or r, so these sums have no rounding
            reflected = torch.cat([t + r, t - r], dim=1) / 2
            start = torch.cat([best.coefficients.sum(2), -best.coefficients.diff(dim=2)[:, :, 0]], dim=1)
        rows = torch.cat([reflected, direct[:, None]], dim=1).transpose(1, 2)
        ideal = Channels.from_cascaded(rows, objective=best.channels.objective)
        found = self._solved_instead(ideal, start, 1.0, searched=best.searched and star.protocol != "switch")
        if star.protocol == "halves":
            best.offer(best.everything, star.mapped(found.phases))
        else:
            best.offer(best.everything, from_two_phases(*found.coefficients.chunk(2, dim=1)))
        if star.protocol != "switch":  # the other surface has more settings than this one
            best.take_finalists(found)
        best.tighten(best.everything, found.bound, found.nodes)


class SplitStarSolver(ConnectedSolver):
    """Under energy splitting, each (t, r) is a 2 × 1 block of norm 1."""

    usually_closes = False

    @staticmethod
    def check_tolerance(tol: float, M: int, Nt: int, surface: Surface) -> None:
        check_least_tolerance(tol, "a STAR surface")

    @staticmethod
    def _families(channels: Channels) -> list[Tensor]:
        sided, direct = _physics(channels).sided_rows(channels.to(dtype=torch.complex128))
        return [sided.flatten(3)[:, :, :, None], direct.flatten(1)[:, None, None, None]]

    def _first_bound(self, index: Tensor, criterion: Criterion) -> None:
        """No user gets more than an ideal surface would give it alone."""
        start = torch.ones_like(self._best.coefficients[index, :, 0])
        bound_by_gains(self._best, index, criterion, False, self._limits.without_tree(), start)


def _physics(channels: Channels) -> TwoSided:
    assert isinstance(channels.physics, TwoSided)
    return channels.physics
