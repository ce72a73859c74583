"""The semidefinite relaxation, solved in low-rank form at O(M·Nt²) a step."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.exact.common.circle_form import circle_form
from irsbench.exact.common.rounding import normalised_rows, rounding_allowance
from irsbench.exact.relaxation.bound import weighted_bound, weights_of
from irsbench.exact.search.limits import Limits
from irsbench.numerics.alternation import ascend, onto_sphere, project, scattered
from irsbench.problem.channels import Channels, require_one_user
from irsbench.support.devices import float64_device
from irsbench.support.errors import positive_number, whole_number

BLOCK = 15


class Relaxation(NamedTuple):
    """The solution of: maximise tr(B Bᴴ V) over V ⪰ 0 with a unit diagonal."""

    upper: Tensor
    """(n,) float64: a proved bound on the relaxation's value, and so on the optimal gain."""
    factor: Tensor
    """(n, M+1, k) complex128: W with V = W Wᴴ."""


def solve_relaxation(rows: Tensor, steps: int, tol: float, limits: Limits) -> tuple[Tensor, Tensor]:
    """The bound (N,) on the amplitude, and the (N, k, r) beams. Each instance stops by itself."""
    count, size, rank = rows.shape
    columns = min(rank, math.isqrt(size) + 1)  # some optimal V has rank² ≤ n
    beams = scattered(columns, rank, rows.device).repeat(count, 1, 1)
    upper = torch.full_like(rows[:, 0, 0].real, math.inf)
    active = torch.arange(count, device=rows.device)
    for _ in range(0, steps, BLOCK):
        beams[active], amplitude = ascend(rows[active], beams[active], onto_sphere, BLOCK)
        upper[active] = torch.fmin(
            upper[active], weighted_bound(rows[active], weights_of(rows[active], beams[active]))
        )
        active = active[upper[active] > amplitude * (1 + tol / 2)]
        if not len(active) or limits.seconds_left() <= 0:
            break
    return upper, beams


@torch.no_grad()
def relax(channels: Channels, tol: float = 1e-5, iterations: int = 3000) -> Relaxation:
    """Solve the semidefinite relaxation (SDR) of one user's gain, in low-rank form.

    A surface that is not ideal is first replaced by a circle round its coefficients.

    Args:
        channels: n instances with one user.
        tol: an instance stops once its bound is within this of its value, relatively.
        iterations: the most steps.

    Returns:
        The pair (upper, factor). `upper` is (n,), a proved bound on the linear gain. `factor` is the
        (n, M+1, k) complex matrix W, where V = W Wᴴ solves the relaxation.

    Raises:
        InputError: if the channels have several users.

    Example:
        >>> round(ib.relax(ib.Channels(G=[[1j], [-2.0]], h_r=[1.0, 1.0], h=[4.0])).upper.item(), 2)
        49.0
    """
    require_one_user("relax", channels)
    rows, scale = normalised_rows(channels.to(float64_device(channels.device)))
    rows = circle_form(channels.surface).rows(rows)
    steps = whole_number("iterations", iterations)
    tol = positive_number("tol", tol)
    upper, beams = solve_relaxation(rows, steps, tol, Limits())
    z = project(rows, beams)
    z[:, 0] += (z == 0).all(1)  # a dead element may take any unit vector
    upper = (scale * (upper + rounding_allowance(channels.M, channels.Nt, None))) ** 2
    return Relaxation(upper, onto_sphere(z).mT)
