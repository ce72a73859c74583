"""Max-min fairness in the search. Its cut is that of the least power, with one target for all the users."""

import math

import torch
from torch import Tensor

from irsbench.exact.criteria.bound import Box, FilterCut, power_numerator
from irsbench.exact.criteria.criterion import Ceiling, Criterion, best_filters
from irsbench.exact.criteria.settings import ROUGH_STEPS
from irsbench.problem.objectives.beams.duality import diagonal
from irsbench.problem.objectives.max_min import STEPS, MaxMin, balance
from irsbench.problem.objectives.units import unit_scale

HALVINGS = 36


class MaxMinCriterion(Criterion):
    """Powers are shares of the total, and scores are in bit/s/Hz."""

    def __init__(self, objective: MaxMin, K: int, device: torch.device) -> None:
        self.scale = unit_scale(objective)
        self._zeros = torch.zeros(K, dtype=torch.float64, device=device)

    def score(self, H: Tensor, powers: Tensor) -> Tensor:
        return _rate(balance(H).sinr)

    def bound_from_gains(self, gains: Tensor, Nt: int) -> Tensor:
        """Each user needs at least the power that it would alone. And with m = min(K, Nt) streams, the K
        errors 1 / (1 + SINR) add up to at least K − m + m / (1 + gain / m), for the largest gain.
        """
        K = gains.shape[1]
        streams = min(K, Nt)
        largest = gains.amax(1)
        alone = 1 / (1 / gains).sum(1)
        # That inequality, solved for the SINR in a form with no difference that could cancel at a high SNR.
        together = streams * largest / ((K - streams) * (largest + streams) + streams**2)
        return _rate(torch.fmin(alone, together))

    def root_box(self, count: int) -> Box:
        return Box(*self._zeros.expand(2, count, -1))

    def choose_cut(
        self, H: Tensor, box: Box, powers: Tensor, rough: bool = False
    ) -> tuple[FilterCut, Tensor]:
        powers, errors, prices, _ = balance(H, powers.where(powers > 0, 1), ROUGH_STEPS if rough else STEPS)
        return FilterCut(best_filters(errors, powers), prices * diagonal(errors) ** 2 * powers), powers

    def ceiling(self, cut: FilterCut, box: Box) -> Ceiling:
        """A common SINR γ is out of reach if `power_numerator` at γ is above c. That rises with γ."""

        def at(c: Tensor) -> Tensor:
            low = (cut.leaks() / cut.prices).nan_to_num(0, math.inf).amax(1)
            high = (low + c / cut.prices.sqrt().sum(1) ** 2) * (1 + 1e-12)
            for _ in range(HALVINGS):
                middle = (low + high) / 2
                beyond = power_numerator(cut, middle[:, None]) > c
                low = low.where(beyond, middle)
                high = middle.where(beyond, high)
            return _rate(high)

        def for_score(score: Tensor) -> Tensor:
            return power_numerator(cut, (math.log(2) * score).expm1()[:, None]) * (1 - 1e-9)

        return Ceiling(at, for_score)


def _rate(sinr: Tensor) -> Tensor:
    return sinr.log1p() / math.log(2)
