"""Projected gradient on the coefficients and the transmit covariance together.

This is the method of Perović, Tran, Di Renzo and Flanagan (2021). One step size serves both, with
backtracking. They rescale the two sets of variables so that one step suits both, by a factor found for their
set-up in watts. Here that factor follows M, so that it suits any units. Their step only ever shrinks; here
it also grows again after a success, which needs fewer iterations.
"""

import torch
from torch import Tensor

from irsbench import Channels
from irsbench.circle import phasor, squared

from ..declaration import solves
from ..iteration import ITERATIONS, SLOW_TOLERANCE, Iterates, State, iterate
from ..several_users.downlink import Downlink, progress, stopping

SHRINK = 0.5
GROW = 1.2
SUFFICIENT = 1e-4
MATRICES_AT_ONCE = 4096  # CUDA's eigensolver refuses a very large batch


@solves("capacity")
def projected_gradient(
    channels: Channels,
    *,
    iterations: int = ITERATIONS,
    tolerance: float = SLOW_TOLERANCE,
    balance: float = 100.0,
    start: str | Tensor = "zeros",
    seed: int = 0,
) -> Iterates:
    """Projected gradient on the phase shifts and the covariance (Perović et al., 2021).

    Args:
        balance: the coefficients' step is `balance` · M times that of the covariance.

    Returns:
        (n, M) phase shifts in radians.
    """
    link = Downlink(channels)
    ratio = balance * channels.M

    def evaluate(rows: Tensor, phases: Tensor, covariance: Tensor) -> State:
        """The rate in nats, and its gradients in the conjugates of the coefficients and of the covariance."""
        H = link.combine(rows, phasor(phases))
        factor = torch.linalg.cholesky_ex(link.identity + H @ covariance @ H.mH)[0]
        filtered = torch.cholesky_solve(H, factor)
        in_coefficients = ((filtered @ covariance).flatten(1)[:, None] @ rows[:, :-1].mH)[:, 0]
        return 2 * factor.diagonal(dim1=1, dim2=2).real.log().sum(1), in_coefficients, H.mH @ filtered

    @link.without_gradients
    def step(rows: Tensor, state: State) -> tuple[State, Tensor]:
        phases, covariance, rate, in_coefficients, in_covariance, size = state
        moved = (phasor(phases) + ratio * size[:, None] * in_coefficients).angle()
        projected = _onto_covariances(covariance + size[:, None, None] * in_covariance)
        trial = moved, projected, *evaluate(rows, moved, projected)
        distance = squared(phasor(moved) - phasor(phases)).sum(1) / ratio
        distance = distance + squared(projected - covariance).sum((1, 2))
        accepted = trial[2] - rate >= SUFFICIENT * distance / size
        kept = [
            new.where(accepted.view(-1, *[1] * (new.ndim - 1)), old)
            for new, old in zip(trial, state, strict=False)
        ]
        # A rejected step is no sign of convergence, unless it was too short to change the rate.
        return (*kept, size * torch.where(accepted, GROW, SHRINK)), progress(rate, trial[2]).abs()

    phases = link.start(start, seed)
    even = torch.eye(channels.Nt, dtype=link.rows.dtype, device=phases.device) / channels.Nt
    covariance = even.repeat(len(phases), 1, 1)
    found = evaluate(link.rows, phases, covariance)
    size = 1 / (ratio * found[1].abs().amax(1) + found[2].abs().amax((1, 2)) + 1e-100)
    state = phases, covariance, *found, size
    yield from iterate(
        step, link.rows, state, stopping(iterations, tolerance), lambda phases: phases, same_work=True
    )


def _onto_covariances(matrices: Tensor) -> Tensor:
    """The nearest positive semidefinite matrices of trace 1."""
    pieces = map(torch.linalg.eigh, matrices.nan_to_num(0, 0, 0).split(MATRICES_AT_ONCE))
    values, vectors = map(torch.cat, zip(*pieces, strict=True))
    counts = torch.arange(1, values.shape[1] + 1, device=values.device)
    level = ((values.flip(1).cumsum(1) - 1) / counts).amax(1, keepdim=True)
    projected: Tensor = (vectors * (values - level).clamp(min=0)[:, None]) @ vectors.mH
    return projected
