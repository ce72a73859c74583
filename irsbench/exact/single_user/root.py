"""The bounds that a whole batch gets without a tree."""

import torch
from torch import Tensor

from irsbench.circle import sweep
from irsbench.exact.best_so_far import BestSoFar
from irsbench.exact.common.rounding import normalised_rows, rounding_allowance
from irsbench.exact.relaxation.bound import weighted_bound, weights_of
from irsbench.exact.relaxation.low_rank import solve_relaxation
from irsbench.exact.search.limits import Limits
from irsbench.exact.single_user.scaled_batch import ScaledBatch


def bound_by_norms(best: BestSoFar, index: Tensor) -> None:
    """By the triangle inequality, no amplitude exceeds Σ‖b_i‖."""
    channels = best.channels
    allowance = rounding_allowance(channels.M, channels.Nt, channels.bits)
    best.tighten(index, (normalised_rows(channels[index])[1] * (1 + allowance)) ** 2)


def solve_rank_one(batch: ScaledBatch) -> None:
    """Close the instances whose rows are all parallel: there is one beam, and `sweep` is exact for it."""
    instance = (batch.ranks() == 1).nonzero()[:, 0]
    if not (batch.form.exact and len(instance)):
        return
    rows, margin = batch.leading_axes(1)
    column = rows[instance, :, 0]
    points = sweep(column, batch.bits)
    batch.keep_better(instance, points)
    batch.tighten(instance, (points.conj() * column).sum(1).abs(), margin)


def bound_by_relaxation(batch: ScaledBatch, limits: Limits) -> Tensor:
    """Bound the open instances by the relaxation, which holds for any surface within its circle.

    Returns the (N, n) weights of each one's bound, or zeros where that is no better than it was.
    """
    rows, margin = batch.leading_axes(batch.rows.shape[2])
    rows = rows if batch.form.exact else batch.form.rows(rows)
    used = torch.zeros_like(rows[:, :, 0].real)

    def tighten(instance: Tensor, beams: Tensor) -> None:
        weights = weights_of(rows[instance], beams)
        before = batch.upper[instance]
        batch.tighten(instance, weighted_bound(rows[instance], weights), margin)
        used[instance] = weights.where((batch.upper[instance] < before)[:, None], used[instance])

    # Where the relaxation is tight, the incumbent's own beam gives the best weights.
    instance = batch.open.nonzero()[:, 0]
    tighten(instance, batch.points[instance, None] @ rows[instance].conj())
    instance = batch.open.nonzero()[:, 0]
    if len(instance) and limits.seconds_left() > 0:
        tighten(instance, solve_relaxation(rows[instance], 45, 1e-3, limits)[1])
    return used
