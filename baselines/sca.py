"""Successive convex approximation in the angles, not projected gradient.

It follows Guo, Liang, Chen and Larsson, "Weighted Sum-Rate Maximization for Reconfigurable Intelligent
Surface Aided Wireless Networks" (2020), for one user.
"""

import torch
from torch import Tensor

from irsbench import Channels
from irsbench.circle import phasor

from .compiled import Definition, iterate_quickly
from .declaration import solves
from .iteration import (
    WINDOW,
    Iterates,
    State,
    effective,
    patient_stopping,
    power,
    responses,
    starting_point,
)


@solves("gain")
def sca(
    channels: Channels,
    *,
    iterations: int | None = None,
    tolerance: float | None = None,
    start: str | Tensor = "zeros",
    seed: int = 0,
) -> Iterates:
    """Successive convex approximation in the angles (Guo, Liang, Chen and Larsson, 2020).

    Each step maximises the surrogate gain + ∇·δ − ½κ‖δ‖², with κ found by backtracking.

    Args:
        iterations: the most iterations; by default at least 10,000 and 20·M.

    Returns:
        (n, M) phase shifts in radians.
    """
    u = starting_point(channels, start, seed)
    stopping = patient_stopping(channels.M, iterations, tolerance)._replace(window=WINDOW)
    yield from iterate_quickly(Definition("sca", _begin, _step), channels, u, stopping)


def _begin(columns: Tensor, u: Tensor) -> State:
    return u, effective(columns, u), torch.ones_like(u[:, :1].real)


def _step(columns: Tensor, state: State) -> tuple[State, Tensor]:
    u, channel, kappa = state
    gradient = torch.nn.functional.pad(2 * (u.conj() * responses(columns, channel)).imag[:, :-1], (0, 1))
    trial = u * phasor(gradient / kappa)
    trial_channel = effective(columns, trial)
    promised = (gradient**2 / (2 * kappa)).sum(1)
    accepted = (power(trial_channel) - power(channel) >= promised)[:, None]
    u = torch.where(accepted, trial, u)
    channel = torch.where(accepted, trial_channel, channel)
    kappa = torch.where(accepted, kappa / 1.5, 3 * kappa).clamp(1e-6, 1e6)
    return (u, channel, kappa), promised / power(channel)
