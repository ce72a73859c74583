"""Riemannian conjugate gradient on the complex circle manifold.

It follows Yu, Xu and Schober, "MISO Wireless Communication Systems via Intelligent Reflecting Surfaces"
(2019). A tangent vector at u is j·u∘d with d real, and only d is stored.
"""

import torch
from torch import Tensor

from irsbench import Channels

from .compiled import Definition, iterate_quickly
from .declaration import solves
from .iteration import (
    ITERATIONS,
    TOLERANCE,
    Iterates,
    State,
    Stopping,
    effective,
    power,
    responses,
    starting_point,
)

ARMIJO = 1e-4
BACKTRACK = 0.3
FLOOR = 1e-18


@solves("gain", wrappers=("rotated",))
def manifold_cg(
    channels: Channels,
    *,
    iterations: int = ITERATIONS,
    tolerance: float = TOLERANCE,
    start: str | Tensor = "zeros",
    seed: int = 0,
) -> Iterates:
    """Riemannian conjugate gradient on the complex circle (Yu, Xu and Schober, 2019).

    It uses Polak-Ribière directions, vector transport by projection, and Armijo backtracking. An iteration
    tries one step length. If that fails, the next iteration tries a shorter one.

    Returns:
        (n, M) phase shifts in radians.
    """
    u = starting_point(channels, start, seed)
    yield from iterate_quickly(MANIFOLD_CG, channels, u, Stopping(iterations, tolerance))


def _begin(columns: Tensor, u: Tensor) -> State:
    channel = effective(columns, u)
    gradient, bend = _derivatives(columns, u, channel)
    return u, channel, gradient, bend, gradient, torch.ones_like(bend[:, 0])


def _derivatives(columns: Tensor, u: Tensor, channel: Tensor) -> tuple[Tensor, Tensor]:
    """Half the Riemannian gradient, and the normal part of half the Euclidean one, which bends the path."""
    turned = u.conj() * responses(columns, channel)
    return turned.imag.contiguous(), turned.real.contiguous()


def _step(columns: Tensor, state: State) -> tuple[State, Tensor]:
    u, channel, gradient, bend, direction, caution = state
    squares = direction * direction
    slope = (gradient * direction).sum(1)
    tangent = u * torch.complex(torch.zeros_like(direction), direction)
    curvature = (bend * squares).sum(1) - power(effective(columns, tangent)) + 1e-15
    # Newton's step along the direction, but one that turns the phases by no more than about a radian.
    longest = (squares.mean(1) + FLOOR**2).sqrt()
    length = caution * slope / torch.maximum(curvature, slope * longest).clamp(min=FLOOR)
    shrink = (1 + length[:, None] ** 2 * squares).rsqrt()
    trial = u * torch.complex(shrink, shrink * length[:, None] * direction)
    trial_channel = effective(columns, trial)
    accepted = (power(trial_channel) - power(channel) >= 2 * ARMIJO * length * slope)[:, None]
    progress = length * slope / power(channel)

    u = torch.where(accepted, trial, u)
    channel = torch.where(accepted, trial_channel, channel)
    fresh, bend = _derivatives(columns, u, channel)
    # The projection on the new tangent space scales each entry by `shrink`.
    beta = (fresh * (fresh - shrink * gradient)).sum(1) / ((gradient * gradient).sum(1) + FLOOR)
    direction = fresh + (accepted * beta.clamp(min=0)[:, None]) * shrink * direction
    direction = torch.where((fresh * direction).sum(1, keepdim=True) > 0, direction, fresh)
    return (u, channel, fresh, bend, direction, torch.where(accepted[:, 0], 1, BACKTRACK * caution)), progress


MANIFOLD_CG = Definition("manifold-cg", _begin, _step)
