"""The least power in the search. The score is 1 / power in mW, and 0 where the targets cannot be met."""

import math

import torch
from torch import Tensor

from irsbench.exact.criteria.bound import Box, FilterCut, power_numerator
from irsbench.exact.criteria.criterion import Ceiling, Criterion, best_filters
from irsbench.exact.criteria.settings import ROUGH_STEPS
from irsbench.problem.objectives.beams.duality import diagonal
from irsbench.problem.objectives.min_power import STEPS, MinPower, least_uplink_powers, too_many_users
from irsbench.problem.objectives.units import linear


class PowerCriterion(Criterion):
    """The relaxation is convex as it stands, so the box is never split."""

    def __init__(self, objective: MinPower, K: int, device: torch.device) -> None:
        self.scale = 1 / math.sqrt(linear(objective.noise_dbm))
        self.numbers = self._targets = torch.tensor(objective.targets(K), dtype=torch.float64, device=device)

    def score(self, H: Tensor, powers: Tensor) -> Tensor:
        uplink = least_uplink_powers(H, self._targets)
        return uplink.feasible / uplink.powers.sum(1)

    def bound_from_gains(self, gains: Tensor, Nt: int) -> Tensor:
        """Each user needs at least what it would alone."""
        return ~too_many_users(self._targets, Nt) / (self._targets / gains).sum(1)

    def root_box(self, count: int) -> Box:
        return Box(*self._targets.new_zeros(2, count, len(self._targets)))

    def choose_cut(
        self, H: Tensor, box: Box, powers: Tensor, rough: bool = False
    ) -> tuple[FilterCut, Tensor]:
        powers, errors, prices, _ = least_uplink_powers(H, self._targets, ROUGH_STEPS if rough else STEPS)
        prices = prices * diagonal(errors) ** 2 * powers / powers.sum(1, keepdim=True)
        return FilterCut(best_filters(errors, powers), prices), powers

    def ceiling(self, cut: FilterCut, box: Box) -> Ceiling:
        slope = 1 / power_numerator(cut, self._targets)
        return Ceiling.line(torch.zeros_like(slope), slope)
