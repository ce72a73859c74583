"""The root bound. It holds for any weights."""

from torch import Tensor

from irsbench.circle import squared
from irsbench.numerics.alternation import project
from irsbench.numerics.constants import TINY
from irsbench.numerics.spectra import largest_eigenvalue


def weights_of(rows: Tensor, beams: Tensor) -> Tensor:
    """(N, n) w_i = ‖b_i F‖ for (N, k, r) beams F. At the relaxation's optimal F, the bound is its value."""
    return (squared(project(rows, beams)).sum(1) + TINY).sqrt()


def weighted_bound(rows: Tensor, weights: Tensor) -> Tensor:
    """An amplitude (N,) that no phases exceed, whatever the weights w > 0 are.

    Cauchy–Schwarz gives (Σ|b_i f|)² ≤ Σw_i · λmax(Σ b_iᴴb_i / w_i) for every unit f.
    """
    largest = largest_eigenvalue(rows.mH @ (rows / weights[:, :, None]))
    return (weights.sum(1) * largest.clamp(min=0)).sqrt()
