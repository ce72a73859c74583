"""What must be right in a box of uplink powers λ. It holds for any multipliers; docs/bounds.md derives it.

Two cuts are averaged. The filters' cut knows that the precoder is linear. The other bounds the rate of
dirty-paper coding, which is a sum of log det(I + Y Yᴴ) over nested groups of users, with Y = Λ^½ H.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.exact.criteria.bound import Box, FilterCut, psi, rate_term
from irsbench.exact.criteria.supplied_cuts import Cuts
from irsbench.numerics.constants import EPSILON, sum_rounding
from irsbench.numerics.spectra import eigenvalues_at_most
from irsbench.problem.objectives.cuts.two_sided import Side, matrix_of

MOST_POINTS = 100  # of the grid in a box, unless it has more corners
GRID_ROUNDING = 1024 * EPSILON  # by which its last points may miss the upper ends, relatively
PRICE_HALVINGS = 14
HIGHEST_PRICE = 4.0  # of the power, over the sum of the weights


class Group(NamedTuple):
    """The users whose weights reach some level, and by how much that level exceeds the next lower one."""

    users: list[int]
    step: float


def groups_of(weights: Sequence[float]) -> list[Group]:
    """Each user's weight is the sum of the steps of its groups."""
    levels = sorted({0.0, *weights})
    return [
        Group([user for user, weight in enumerate(weights) if weight >= level], level - lower)
        for lower, level in itertools.pairwise(levels)
    ]


class GroupCut(NamedTuple):
    """A group's A and C, which weigh its rows of Y at the powers of the `centre`."""

    group: Group
    left: Side
    right: Side

    def matrix(self, centre: Tensor) -> Tensor:
        """(N, K·Nt, K·Nt) the same form in H. The rows that the group lacks are 0."""
        root = centre.new_zeros(*centre.shape, centre.shape[1], dtype=torch.complex128)
        users = self.group.users
        root[:, : len(users), users] = self.left.root() * centre[:, None, users].sqrt()
        return math.sqrt(self.group.step) * matrix_of(root, self.right.root())

    def intercepts(self, centre: Tensor, powers: Tensor) -> Tensor:
        """(N, P) at (N, P, K) powers. The form in H stays fixed, so A changes with them."""
        users = self.group.users
        streams = min(len(users), self.right.values.shape[1])
        ratios = powers[:, :, users] / centre[:, None, users]
        # The least eigenvalues of A would drown in its rounding. They are the largest ones of its inverse.
        inverse_root = self.left.vectors * self.left.values.rsqrt()[:, None]
        scaled = ratios.sqrt()[..., None] * inverse_root[:, None]
        largest = eigenvalues_at_most(scaled @ scaled.mH).flip(2)[:, :, :streams]
        return self.group.step * psi(self.right.least(streams)[:, None] / largest).sum(2)


class BoxCut(NamedTuple):
    """For N boxes. The (N, 2) `shares` of the filters' cut and of the groups' cuts add up to 1."""

    filters: FilterCut
    groups: list[GroupCut]
    shares: Tensor
    centre: Tensor
    """(N, K) any powers, which are positive for the users that have a weight."""

    def mixing(self) -> Cuts:
        """Its L."""
        Nt = self.groups[0].right.values.shape[1]
        identity = torch.eye(Nt, dtype=torch.complex128, device=self.centre.device)
        matrices = [matrix_of(self.filters.mixing(), identity[None])]
        matrices += [each.matrix(self.centre) for each in self.groups]
        shares = torch.cat([self.shares[:, :1], self.shares[:, 1:].expand(-1, len(self.groups))], dim=1)
        return Cuts(torch.stack(matrices, dim=1), torch.zeros_like(shares), torch.clone, shares, shares[:, 0])

    def intercepts(self, powers: Tensor, weights: Tensor) -> Tensor:
        """(N, P) what the rate in nats can exceed ‖L vec(H)‖² by, at (N, P, K) powers."""
        prices = self.filters.prices[:, None]
        linear = rate_term(powers, prices, self.filters.leaks()[:, None], weights).sum(2)
        dirty_paper = sum(each.intercepts(self.centre, powers) for each in self.groups)
        return self.shares[:, :1] * linear + self.shares[:, 1:] * dirty_paper


def box_excess(cut: BoxCut, box: Box, weights: Tensor) -> Tensor:
    """(N,) the same anywhere in the box, for powers that add up to at most 1.

    Both rates are convex in log λ, so the points of a grid decide. A side that starts at 0 has no lowest
    point. The filters must then ignore that user, so that the cut rises with its power up to the upper end.
    """
    heard = box.low > 0
    grid, spacing = _grid(Box(box.low.where(heard, box.high), box.high))
    intercepts = cut.intercepts(grid, weights)
    # Between two points, a power is at least its chord in log λ times this factor, which is Specht's.
    ratio = torch.where(spacing > 0, spacing / spacing.expm1(), 1)
    factor = heard * ratio * (1 - ratio).exp()
    spare = 1 - (factor[:, None] * grid).sum(2)

    low = torch.zeros_like(spare[:, 0])
    high = low + HIGHEST_PRICE * weights.sum()
    least = intercepts.amax(1)
    for _ in range(PRICE_HALVINGS):
        price = (low + high) / 2
        excess, point = (intercepts + price[:, None] * spare).max(1)
        least = torch.minimum(least, excess)
        too_high = spare.gather(1, point[:, None])[:, 0] > 0
        low = low.where(too_high, price)
        high = price.where(too_high, high)

    sizes = intercepts.amax(1) + weights.sum() * (1 + HIGHEST_PRICE * len(weights))
    rounding = (4 * sum_rounding(len(weights)) + GRID_ROUNDING) * sizes
    leaks_to_unheard = ((cut.filters.leaks() > 0) & ~heard).any(1)
    return (least + rounding).masked_fill(leaks_to_unheard, math.inf)


def _grid(box: Box) -> tuple[Tensor, Tensor]:
    """(N, P, K) points from corner to corner, evenly spaced in log λ; and the (N, K) spacing."""
    K = box.low.shape[1]
    count = max(2, int(MOST_POINTS ** (1 / K)))
    spacing = (box.high / box.low).log().nan_to_num(0, math.inf) / (count - 1)
    places = torch.tensor(list(itertools.product(range(count), repeat=K)), device=spacing.device)
    return box.low[:, None] * (places * spacing[:, None]).exp(), spacing
