"""The bounds that a cut gives with no tree over the phases: by the relaxation, and by other engines."""

import itertools
from collections.abc import Sequence

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.exact.best_so_far import BestSoFar
from irsbench.exact.blocks.ascent import Round, rounds
from irsbench.exact.common.circle_form import circle_form
from irsbench.exact.criteria.criterion import Criterion
from irsbench.exact.criteria.sum_rate import RateCriterion
from irsbench.exact.power_boxes.engine import MOST_USERS, PowerBoxEngine
from irsbench.exact.search.limits import Limits
from irsbench.exact.several_users.tree import UsersBatch
from irsbench.exact.single_user.solver import GainSolver
from irsbench.problem.channels import Channels

MOST_ROUNDS = 100
PATIENCE = 2
STALL = 0.03  # the share of its interval that an instance must gain in `PATIENCE` rounds
WORTHWHILE = 0.6  # the share of the interval that a cut may already lose at the best point


def diagonal_rows(channels: Channels) -> Tensor:
    """(N, M+1, K·Nt) the rows of a diagonal surface's circle form."""
    rows = circle_form(channels.surface).rows(channels.to(dtype=torch.complex128).rows())
    return rows.transpose(1, 2).flatten(2)


def bound_by_relaxation(
    best: BestSoFar, index: Tensor, families: Sequence[Tensor], criterion: Criterion, limits: Limits
) -> Round:
    """Bound the instances until they close or stall. Returns the last round."""
    batch = UsersBatch(best, index, None)
    gaps = []
    scaled = [criterion.scale * rows for rows in families]
    own = torch.full_like(batch.lower, torch.inf)
    H = criterion.scale * _best_channels(best, index)
    for found in itertools.islice(rounds(scaled, criterion, H), MOST_ROUNDS):
        own = own.fmin(found.ceiling.at(found.c))
        batch.upper = batch.upper.fmin(own)
        gaps.append(own - batch.lower)
        gaining = batch.open
        if len(gaps) > PATIENCE:
            gaining &= gaps[-1] < (1 - STALL) * gaps[-1 - PATIENCE]
        if not gaining.any() or limits.reached():
            break
    batch.hand_back()
    return found


def has_power_boxes(criterion: Criterion, K: int) -> bool:
    """Whether the tree over the uplink powers applies: to the sum rate of a few users."""
    return isinstance(criterion, RateCriterion) and 1 < K <= MOST_USERS


def power_boxes(
    best: BestSoFar, index: Tensor, families: Sequence[Tensor], criterion: Criterion
) -> tuple[UsersBatch, PowerBoxEngine]:
    """That tree."""
    assert isinstance(criterion, RateCriterion)
    scaled = [criterion.scale * rows for rows in families]
    engine = PowerBoxEngine(scaled, criterion, criterion.scale * _best_channels(best, index))
    return UsersBatch(best, index, None), engine


def bound_by_gain(best: BestSoFar, index: Tensor, found: Round, limits: Limits) -> None:
    """The cut's squared norm is one user's gain, which `lifted` bounds more tightly than the relaxation."""
    batch = UsersBatch(best, index, None)
    rows = diagonal_rows(best.channels[index])
    at_best = squared(found.cut.times(_best_channels(best, index).flatten(1)[:, None])).sum((1, 2))
    lost = found.ceiling.at(at_best) - batch.lower
    chosen = batch.open & (lost < WORTHWHILE * (batch.upper - batch.lower)) & found.c.isfinite()
    if not chosen.any():
        return
    mixed = found.cut.times(rows)[chosen]
    sizes = squared(mixed).sum(2).sqrt().sum(1)
    channels = Channels.from_cascaded(mixed / sizes[:, None, None])
    gains = BestSoFar(channels, best.coefficients[index[chosen]], max(best.tol, 1e-5))
    GainSolver(gains, "auto", True, limits).solve()
    c = found.c.clone()
    c[chosen] = (sizes * gains.bound.sqrt() + found.cut.rounding(rows)[chosen]) ** 2
    batch.upper = batch.upper.fmin(found.ceiling.at(c))
    batch.hand_back()


def _best_channels(best: BestSoFar, index: Tensor) -> Tensor:
    return best.channels.physics.effective(best.channels[index], best.coefficients[index])
