"""A cell is a box of uplink powers. The phases are never split, so this serves any surface with blocks."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.exact.blocks.ascent import Relaxation, first_mixture, side_by_side
from irsbench.exact.common.sign_rows import as_beams
from irsbench.exact.criteria.bound import Box, psi
from irsbench.exact.criteria.boxes import halve
from irsbench.exact.criteria.sum_rate import BITS, RateCriterion
from irsbench.exact.criteria.supplied_cuts import next_shares
from irsbench.exact.power_boxes.bound import MOST_POINTS, BoxCut, GroupCut, box_excess, groups_of
from irsbench.exact.search.engine import Evaluation
from irsbench.numerics.alternation import scattered
from irsbench.problem.objectives.cuts.two_sided import better_sides, both_sides
from irsbench.support.devices import batch_factor

MOST_USERS = 6  # since a box has 2^K corners
STEPS = 8  # of the relaxation, each with a new cut
LAST_STEPS = 8  # with the last cut, so that its bound settles
STIR = 0.02
NARROW = 0.02  # the share of its distance to the target that a box's widths may add, if it is to stay whole
ENTRIES_AT_ONCE = 150_000


class Cell(NamedTuple):
    """The parts of N cells. The cuts' `shares` and the `mixture`, as real numbers, are a warm start."""

    low: Tensor
    high: Tensor
    shares: Tensor
    mixture: Tensor


class PowerBoxEngine:
    """The `families` of rows, and good channels H (N, K, Nt) to start from, are at the criterion's scale."""

    def __init__(self, families: Sequence[Tensor], criterion: RateCriterion, H: Tensor) -> None:
        self._families = families
        self._criterion = criterion
        self._weights = criterion.weights
        self._groups = groups_of(self._weights.tolist())
        self._first = first_mixture(families, H)
        self._K = H.shape[1]
        self._floor = H.real.new_zeros(len(H))  # the highest bound of a narrow box, which no split lowers
        width = H[0].numel()
        entries = sum(rows[0].numel() for rows in families) + (1 + len(self._groups)) * width**2
        self.cell_bytes = 256 * (entries + max(MOST_POINTS, 2**self._K) * self._K**2)
        self.batch = max(2, ENTRIES_AT_ONCE // entries) * batch_factor(H.device)

    def unpack(self, cells: Tensor) -> Cell:
        """Views of the cells' parts."""
        return Cell(*cells.tensor_split([self._K, 2 * self._K, 2 * self._K + 2], dim=1))

    def roots(self) -> tuple[Tensor, Tensor]:
        count = len(self._first)
        box = self._criterion.root_box(count)
        mixture = torch.view_as_real(self._first).flatten(1)
        cells = torch.cat([*box, mixture.new_full((count, 2), 0.5), mixture], dim=1)
        return torch.arange(count, device=cells.device), cells

    def bound(self, instance: Tensor, cells: Tensor, target: Tensor, seconds: float) -> Evaluation:
        cell = self.unpack(cells)
        box = Box(cell.low, cell.high)
        centre = _centre(box, self._weights)
        relaxation = Relaxation([rows[instance] for rows in self._families], self._stirred(cell.mixture))
        shares = cell.shares
        groups: list[GroupCut] = []

        # The relaxation only chooses the cut. Any valid cut gives a true bound.
        for _ in range(STEPS):
            cut, shares = self._choose_cut(relaxation.mixture, box, centre, shares, groups)
            groups = cut.groups
            mixing = cut.mixing()
            relaxation.step(mixing)
        warm = torch.cat([*box, shares, torch.view_as_real(relaxation.mixture).flatten(1)], dim=1)
        for _ in range(LAST_STEPS):
            relaxation.step(mixing)
        upper = BITS * (box_excess(cut, box, self._weights) + relaxation.bound(mixing))

        narrow = BITS * _losses(box, self._weights).sum(1) < NARROW * (upper - target).nan_to_num(0, 0, 0)
        self._floor.scatter_reduce_(0, instance, upper.nan_to_num(0, 0, 0) * narrow, "amax")
        return Evaluation(
            upper, torch.zeros_like(upper), warm, final=narrow | (upper <= self._floor[instance])
        )

    def point(self, instance: Tensor, cells: Tensor, notes: Tensor) -> Tensor:
        """A box suggests no setting, and its `lower` of 0 means that none is asked for."""
        return cells[:, :0]

    def split(self, instance: Tensor, cells: Tensor, notes: Tensor) -> tuple[Tensor, Tensor]:
        warm = self.unpack(notes)
        box = Box(warm.low, warm.high)
        halves = halve(box, _losses(box, self._weights).argmax(1))
        parent = torch.arange(len(cells), device=cells.device).repeat_interleave(2)
        return parent, torch.cat([*halves, warm.shares[parent], warm.mixture[parent]], dim=1)

    def _stirred(self, warm: Tensor) -> Tensor:
        """A column of exactly 0 would have no gradient."""
        mixture = as_beams(warm.nan_to_num(0, 0, 0)).view(-1, *self._first.shape[1:])
        size = squared(mixture).sum((1, 2), keepdim=True).sqrt()
        return mixture + STIR * size * scattered(*mixture.shape[1:], mixture.device)

    def _choose_cut(
        self, mixture: Tensor, box: Box, centre: Tensor, shares: Tensor, earlier: Sequence[GroupCut]
    ) -> tuple[BoxCut, Tensor]:
        """The cut that is tightest at the centre, and the shares to remember."""
        channels = side_by_side(mixture, self._K)
        filters, _, linear = self._criterion.filter_cut(channels, Box(centre * (box.low > 0), centre), centre)
        filters = filters.valid()
        Y = centre.sqrt()[:, None, :, None] * mixture.unflatten(2, (self._K, -1))
        groups = []
        intercept = torch.zeros_like(linear)
        c = torch.zeros_like(linear)
        for number, group in enumerate(self._groups):
            own = Y[:, :, group.users]
            if earlier:
                left, right = better_sides(own, earlier[number].right, _products)
            else:
                left, right = both_sides(own, _products)
            groups.append(GroupCut(group, left, right))
            streams = min(own.shape[2:])
            intercept += group.step * psi(left.least(streams) * right.least(streams)).sum(1)
            c += group.step * squared(left.root()[:, None] @ own @ right.root().mH[:, None]).sum((1, 2, 3))
        heights = torch.stack([linear, intercept + c], dim=1)
        norms = torch.stack([squared(filters.mixing() @ channels).sum((1, 2)), c], dim=1)
        shares, remembered = next_shares(shares, heights, norms)
        return BoxCut(filters, groups, shares, centre), remembered


def _products(gains: Tensor) -> Tensor:
    """ψ(x) + x · gain is least here."""
    return 1 / (1 + gains)


def _log_widths(box: Box) -> Tensor:
    """(N, K) infinite for a side that starts at 0, unless it ends there too."""
    return (box.high / box.low).log().nan_to_num(0, math.inf)


def _centre(box: Box, weights: Tensor) -> Tensor:
    """(N, K) the powers for which a cut is chosen.

    That is the middle of a side, in the logarithm. But a weak user's rate is small along its whole side,
    while a cut is steep above its centre. So such a user's centre is near the upper end.
    """
    widths = _log_widths(box)
    strength = box.high * weights.sum() / weights
    depths = torch.minimum(widths / 2, (strength * widths).sqrt())
    return torch.where(box.low > 0, box.high * (-depths).exp(), box.high)


def _losses(box: Box, weights: Tensor) -> Tensor:
    """(N, K) roughly what each side adds to the bound, in nats: by its curvature, or by its spare power."""
    return torch.fmin(weights * _log_widths(box) ** 2 / 8, weights.sum() * (box.high - box.low))
