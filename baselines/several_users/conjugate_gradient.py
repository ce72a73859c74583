"""Polak-Ribière conjugate gradient on any smooth score. In the phases, that is CG on the circle manifold."""

from collections.abc import Callable
from typing import TypeAlias

import torch
from torch import Tensor

from ..iteration import State

Score: TypeAlias = Callable[[Tensor], Tensor]
"""Real points (..., d) to their scores (...)."""

ARMIJO = 1e-4
FLOOR = 1e-300


def slope(score: Score, points: Tensor) -> tuple[Tensor, Tensor]:
    """The scores (..., 1) and their gradients."""
    with torch.enable_grad():
        points = points.detach().requires_grad_()
        values = score(points)
        return values.detach()[..., None], torch.autograd.grad(values.sum(), points)[0].nan_to_num(0, 0, 0)


def begin(score: Score, points: Tensor) -> State:
    """The points, their scores, gradients and directions, and how far the largest entry is to move next."""
    values, gradient = slope(score, points)
    return points, values, gradient, gradient, torch.full_like(values, 0.3)


def advance(score: Score, state: State) -> tuple[State, Tensor]:
    """One line search, by a secant on the slope and Armijo's test.

    Also gives the relative gain it expected.
    """
    points, values, gradient, direction, reach = state
    unit = direction / (direction.abs().amax(-1, keepdim=True) + FLOOR)
    rise = (gradient * unit).sum(-1, keepdim=True)
    bend = rise - (slope(score, points + reach * unit)[1] * unit).sum(-1, keepdim=True)
    length = (reach * rise / torch.maximum(bend, rise / 4 + FLOOR)).clamp(max=2)
    trial_values, fresh = slope(score, points + length * unit)
    accepted = trial_values - values >= ARMIJO * length * rise
    fresh = torch.where(accepted, fresh, gradient)
    beta = (fresh * (fresh - gradient)).sum(-1, keepdim=True) / (
        gradient.square().sum(-1, keepdim=True) + FLOOR
    )
    direction = fresh + beta.clamp(min=0) * direction
    direction = torch.where((fresh * direction).sum(-1, keepdim=True) > 0, direction, fresh)
    points, values = points + accepted * length * unit, torch.where(accepted, trial_values, values)
    expected = length * rise / (values.abs().clamp(max=1) + FLOOR)
    return (points, values, fresh, direction, torch.where(accepted, length, length / 4)), expected[..., 0]


def climb(score: Score, points: Tensor, steps: int) -> tuple[Tensor, Tensor]:
    """The points after a fixed number of steps, and their scores."""
    state = begin(score, points)
    for _ in range(steps):
        state = advance(score, state)[0]
    return state[0], state[1][..., 0]
