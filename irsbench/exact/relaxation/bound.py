"""The root bound. It holds for any weights."""

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.exact.numerics.ascent import project
from irsbench.exact.numerics.constants import TINY


def weighted_bound(rows: Tensor, beams: Tensor) -> Tensor:
    """An amplitude (N,) that no phases exceed, whatever the (N, k, r) beams are.

    For weights w > 0, Cauchy–Schwarz gives (Σ|b_i f|)² ≤ Σw_i · λmax(Σ b_iᴴb_i / w_i) for every unit f.
    The weights used are w_i = ‖b_i F‖; at the relaxation's optimal F the bound is its value.
    """
    weights = (squared(project(rows, beams)).sum(1) + TINY).sqrt()
    largest: Tensor = torch.linalg.eigvalsh(rows.mH @ (rows / weights[:, :, None]))[:, -1]
    return (weights.sum(1) * largest.clamp(min=0)).sqrt()
