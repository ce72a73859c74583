"""The weighted sum rate in the search. Powers are shares of the total, and scores are in bit/s/Hz."""

import math

import torch
from torch import Tensor

from irsbench.circle import normalize, squared
from irsbench.exact.criteria.bound import Box, FilterCut, rate_excess, rate_term, rate_without_interference
from irsbench.exact.criteria.boxes import whole_box
from irsbench.exact.criteria.criterion import Ceiling, Criterion, best_filters
from irsbench.exact.criteria.settings import POWER_STEP, WEAK_SINR
from irsbench.problem.objectives.beams.duality import diagonal, error_matrix, off_diagonal
from irsbench.problem.objectives.sum_rate import SumRate
from irsbench.problem.objectives.units import unit_scale
from irsbench.support.errors import InputError

BITS = 1 / math.log(2)
PRICE_STEPS = 7


class RateCriterion(Criterion):
    """A box's relaxation lets each power be random, at one end of its side or the other, with the
    mean `powers`.
    """

    rates = True

    def __init__(self, objective: SumRate, K: int, device: torch.device) -> None:
        if not 1e-50 <= (largest := max(objective.user_weights(K))) <= 1e50:
            raise InputError(
                f"a largest weight of {largest:g} is too far from 1 for float64; rescale the weights"
            )
        self.scale = unit_scale(objective)
        self.numbers = self.weights = torch.tensor(
            objective.user_weights(K), dtype=torch.float64, device=device
        )

    def score(self, H: Tensor, powers: Tensor) -> Tensor:
        return -BITS * diagonal(error_matrix(normalize(powers.sqrt())[:, :, None] * H)).log() @ self.weights

    def bound_from_gains(self, gains: Tensor, Nt: int) -> Tensor:
        return BITS * rate_without_interference(gains, self.weights, Nt)

    def root_box(self, count: int) -> Box:
        return whole_box(self.weights, count)

    def choose_cut(
        self, H: Tensor, box: Box, powers: Tensor, rough: bool = False
    ) -> tuple[FilterCut, Tensor]:
        cut, noise, _ = self.filter_cut(H, box, powers)
        low, high = (rate_term(end, cut.prices, cut.leaks(), self.weights) for end in box)
        slopes = ((high - low) / (box.high - box.low)).nan_to_num(0, 0, 0)
        # A weak user's price jumps across its side within a chance about as small as its SINR.
        sinr = noise * box.high
        chance = ((powers - box.low) / (box.high - box.low)).nan_to_num()
        softness = ((sinr + chance) ** 2 / sinr).nan_to_num(1, 1).clamp(max=1)
        steps = POWER_STEP * softness * powers * box.high / (self.weights + 1e-300) + 1e-300
        near = Box((powers + box.low) / 2, (2 * powers).clamp(*box))
        prices = torch.where(sinr < WEAK_SINR, self._balanced_prices(H, cut, box, noise), cut.prices)
        return cut._replace(prices=prices), _projected(powers + steps * slopes, steps, near)

    def _balanced_prices(self, H: Tensor, cut: FilterCut, box: Box, noise: Tensor) -> Tensor:
        """The prices at which both ends of a side give the same bound, if the price of power is c."""
        (low, high) = box
        c = squared(cut.mixing() @ H).sum((1, 2))[:, None]
        fall = torch.where(low > 0, cut.leaks() * (1 / low - 1 / high), 0) + c * (high - low)
        fall = (fall / self.weights).nan_to_num().clamp(1e-30, 100)
        depth = (2 * fall).sqrt() + fall
        for _ in range(3):  # Newton's method on ψ(exp(−depth)) = fall
            depth = depth + (depth + (-depth).expm1() - fall) / (-depth).expm1()
        shares = high * (-depth).exp()
        shares = torch.where(shares >= low, shares, ((high / low).log() - fall) / (1 / low - 1 / high))
        return self.weights * shares.nan_to_num().clamp(low / (1 + low * noise), high / (1 + high * noise))

    def ceiling(self, cut: FilterCut, box: Box) -> Ceiling:
        """The excess is convex in the price of power, so each step goes to where two tangents meet."""
        prices = [box.low.new_full(box.low.shape[:1], share) * self.weights.sum() for share in (0.0, 4.0)]
        left, right = (torch.stack([price, *rate_excess(cut, box, self.weights, price)]) for price in prices)
        best = torch.fmin(left[1], right[1])
        for _ in range(PRICE_STEPS):
            (a, f, used) = left
            (b, g, other) = right
            price = ((g - f + a * (1 - used) - b * (1 - other)) / (other - used)).nan_to_num().clamp(a, b)
            trial = torch.stack([price, *rate_excess(cut, box, self.weights, price)])
            left = torch.where(trial[2] > 1, trial, left)
            right = torch.where(trial[2] > 1, right, trial)
            best = torch.fmin(best, trial[1])
        return Ceiling.line(BITS * best, torch.full_like(best, BITS))

    def box_gaps(self, H: Tensor, box: Box, powers: Tensor) -> Tensor:
        """The relaxation's value with one side at its full width, less that with none."""
        count, K = powers.shape
        wide = torch.eye(K + 1, K, dtype=torch.bool, device=H.device)
        narrow = Box(*(torch.where(wide, end[:, None], powers[:, None]).flatten(0, 1) for end in box))
        values = self.filter_cut(H.repeat_interleave(K + 1, 0), narrow, powers.repeat_interleave(K + 1, 0))[2]
        values = values.reshape(count, K + 1)
        return BITS * (values[:, :K] - values[:, K:]).abs().nan_to_num()

    def filter_cut(self, H: Tensor, box: Box, powers: Tensor) -> tuple[FilterCut, Tensor, Tensor]:
        """The best cut against the random powers, each user's SINR over its power, and the rate in nats."""
        low = box.low
        high = box.high
        weights = self.weights
        chance = ((powers - low) / (high - low)).nan_to_num(1).clamp(1e-6, 1)
        inverse = torch.where(
            low > 0, (1 - chance) / low + chance / high, 0
        )  # the mean of 1 / λ, where finite
        heard = torch.where(low > 0, 1 / inverse, 1e-14 / (1 + squared(H).sum(2)))
        filters = best_filters(error_matrix(heard.sqrt()[:, :, None] * H), heard)
        identity = torch.eye(len(weights), device=H.device)
        filters = off_diagonal(filters) * (low > 0)[:, None] + identity
        noise = (
            squared(filters.conj() @ H).sum(2)
            + (off_diagonal(squared(filters)) @ inverse[:, :, None])[:, :, 0]
        )
        prices = weights * torch.maximum(
            (low > 0) / (noise + inverse + 1e-300), chance / (noise + chance / high)
        )
        at_low, at_high = (rate_term(end, prices, torch.zeros_like(prices), weights) for end in box)
        return (
            FilterCut(filters, prices),
            noise,
            (prices * noise + at_low + chance * (at_high - at_low)).sum(1),
        )


def _projected(powers: Tensor, steps: Tensor, box: Box) -> Tensor:
    """The powers moved back along `steps` until, kept within the box, they add up to 1."""
    knots = (
        torch.cat([(powers - box.high) / steps, (powers - box.low) / steps], dim=1)
        .clamp(-1e100, 1e100)
        .sort()
        .values
    )
    totals = (powers[:, None] - knots[:, :, None] * steps[:, None]).clamp(box.low[:, None], box.high[:, None])
    after = (totals.sum(2) > 1).sum(1).clamp(1, knots.shape[1] - 1)[:, None, None]
    above = totals.take_along_dim(after - 1, dim=1)[:, 0]
    below = totals.take_along_dim(after, dim=1)[:, 0]
    share = ((above.sum(1) - 1) / (above - below).sum(1)).nan_to_num().clamp(0, 1)
    return above + share[:, None] * (below - above)
