"""The bound on a cell of arcs. It holds for any multipliers, so the solvers that choose them only tune it."""

from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.exact.common.ball import ball_maximum, quadratic
from irsbench.exact.phase_arcs.cells import Arcs
from irsbench.numerics.constants import TINY


class Multipliers(NamedTuple):
    """(N, n) real numbers that choose a bound. Any values give a valid one, or infinity or NaN."""

    radial: Tensor
    tangential: Tensor
    pull: Tensor


def arc_bound(rows: Tensor, arcs: Arcs, multipliers: Multipliers) -> Tensor:
    """An amplitude (N,) that no point of the cell exceeds.

    Turn each row so that its arc is centred on 1, and write u = x + jy and b_i f = P + jQ. For any
    0 < α ≤ β (radial, tangential) and any ν (pull), 2ab ≤ a² + b² gives

        xP + yQ ≤ νP + ½αP² + ½βQ² + (x − ν)² / 2α + y² / 2β.

    With y² = 1 − x² the last two terms are convex in x, so they are largest at the arc's end or its
    middle. A fixed row adds exactly P. The sum over the rows is a quadratic in the unit beam f.
    """
    fixed = arcs.sine == 0
    tangential = torch.where(fixed, 0, multipliers.tangential.clamp(min=TINY))
    radial = torch.minimum(torch.where(fixed, 0, multipliers.radial.clamp(min=TINY)), tangential)
    pull = torch.where(fixed, 1, multipliers.pull)
    at_end = (arcs.cosine - pull) ** 2 / radial + arcs.sine**2 / tangential
    constant = torch.where(fixed, 0, torch.maximum(at_end, (1 - pull) ** 2 / radial) / 2).sum(1)
    return constant + ball_maximum(
        *quadratic(arcs.direction.conj()[:, :, None] * rows, pull, radial, tangential)
    )
