"""The semidefinite relaxation, solved in low-rank form at O(M·Nt²) a step."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.channels import Channels
from irsbench.circle import squared
from irsbench.errors import positive_number, whole_number
from irsbench.exact.ascent import TINY, ascend, onto_sphere, project, scattered
from irsbench.exact.problem import normalised_rows, rounding_allowance

BLOCK = 15


class Relaxation(NamedTuple):
    """The solution of: maximise tr(B Bᴴ V) over V ⪰ 0 with a unit diagonal."""

    upper: Tensor
    """(n,) float64: a proved bound on the relaxation's value, and so on the optimal gain."""
    factor: Tensor
    """(n, M+1, k) complex128: W with V = W Wᴴ."""


def weighted_bound(rows: Tensor, beams: Tensor) -> Tensor:
    """An amplitude (N,) that no phases exceed, whatever the (N, k, r) beams are.

    For weights w > 0, Cauchy–Schwarz gives (Σ|b_i f|)² ≤ Σw_i · λmax(Σ b_iᴴb_i / w_i) for every unit f.
    The weights used are w_i = ‖b_i F‖; at the relaxation's optimal F the bound is its value.
    """
    weights = (squared(project(rows, beams)).sum(1) + TINY).sqrt()
    largest: Tensor = torch.linalg.eigvalsh(rows.mH @ (rows / weights[:, :, None]))[:, -1]
    return (weights.sum(1) * largest.clamp(min=0)).sqrt()


def solve_relaxation(rows: Tensor, steps: int, tol: float) -> tuple[Tensor, Tensor]:
    """The bound (N,) on the amplitude, and the (N, k, r) beams. Each instance stops by itself."""
    count, size, rank = rows.shape
    columns = min(rank, math.isqrt(size) + 1)  # some optimal V has rank² ≤ n
    beams = scattered(columns, rank, rows.device).repeat(count, 1, 1)
    upper = torch.full_like(rows[:, 0, 0].real, math.inf)
    active = torch.arange(count, device=rows.device)
    for _ in range(0, steps, BLOCK):
        beams[active], amplitude = ascend(rows[active], beams[active], onto_sphere, BLOCK)
        upper[active] = torch.fmin(upper[active], weighted_bound(rows[active], beams[active]))
        active = active[upper[active] > amplitude * (1 + tol / 2)]
        if not len(active):
            break
    return upper, beams


@torch.no_grad()
def relax(channels: Channels, tol: float = 1e-5, iterations: int = 3000) -> Relaxation:
    """Solve the semidefinite relaxation until its bound is within `tol` of its value, relatively."""
    rows, scale = normalised_rows(channels)
    steps, tol = whole_number("iterations", iterations), positive_number("tol", tol)
    upper, beams = solve_relaxation(rows, steps, tol)
    z = project(rows, beams)
    z[:, 0] += (z == 0).all(1)  # a dead element may take any unit vector
    upper = (scale * (upper + rounding_allowance(channels.M, channels.Nt, None))) ** 2
    return Relaxation(upper, onto_sphere(z).mT)
