"""Constraints only take points away, so a bound without them holds with them too."""

import math

import torch
from torch import Tensor

from irsbench.exact.best_so_far import BestSoFar
from irsbench.exact.solver import Solver
from irsbench.numerics.continuation import ALLOWANCE
from irsbench.problem.channels import Channels
from irsbench.problem.objectives.min_power import LARGEST_TARGET_DB, MinPower
from irsbench.problem.objectives.sum_rate import SumRate
from irsbench.problem.objectives.units import linear

SHARE = 0.4  # of the time that is left, for each problem that is solved in place of the given one


class ConstrainedSolver(Solver):
    """It proves the optimum where the constraints do not bind, and else gives an interval."""

    def check(self) -> None:
        """The solver without the constraints refuses what it cannot do."""

    def solve(self) -> None:
        best = self._best
        channels = best.channels
        relaxed = self._solved(channels.posed(channels.goal.relaxed()), best.everything)
        best.offer(best.everything, relaxed.coefficients)
        best.tighten(best.everything, relaxed.bound, relaxed.nodes)
        self._decide_minimum_rates()
        super().solve()

    def _solved(self, channels: Channels, index: Tensor) -> BestSoFar:
        return self._solved_instead(channels[index], self._best.coefficients[index], SHARE)

    def _decide_minimum_rates(self) -> None:
        """Minimum rates can be met if, and only if, the least power for them is within the budget."""
        best = self._best
        objective = best.channels.objective
        index = best.value.isinf().nonzero()[:, 0]
        if best.channels.goal.kind != SumRate.name or not len(index):
            return
        assert isinstance(objective, SumRate)
        # An answer may miss its rates by the allowance, so the proof is for rates that are that much lower.
        rates = [rate * (1 - 2 * ALLOWANCE) for rate in objective.minimum_rates(best.channels.K)]
        if not 1e-9 < min(rates) <= max(rates) < LARGEST_TARGET_DB / 4:
            return
        targets = [10 * math.log10(2**rate - 1) for rate in rates]
        least = self._solved(best.channels.posed(MinPower(targets, objective.noise_dbm)), index)
        best.offer(index, least.coefficients)
        impossible = index[least.bound > linear(objective.power_dbm) * (1 + 1e-9)]
        best.tighten(impossible, torch.full_like(best.value[impossible], -math.inf))
