"""Polak-Ribière conjugate gradient on any smooth score. In the phases, that is CG on the circle manifold."""

from collections.abc import Callable
from typing import TypeAlias

import torch
from torch import Tensor

from .iteration import State

Slope: TypeAlias = Callable[[Tensor], tuple[Tensor, Tensor]]
"""Real points (n, d) to their scores (n, 1) and gradients (n, d)."""

ARMIJO = 1e-4
FLOOR = 1e-300
FIRST_REACH = 0.3


def by_autograd(score: Callable[[Tensor], Tensor]) -> Slope:
    """The slope of a function from (n, d) points to (n,) scores."""

    def slope(points: Tensor) -> tuple[Tensor, Tensor]:
        with torch.enable_grad():
            points = points.detach().requires_grad_()
            scores = score(points)
            return scores.detach()[:, None], torch.autograd.grad(scores.sum(), points)[0].nan_to_num(0, 0, 0)

    return slope


def begin(slope: Slope, points: Tensor, reach: Tensor | None = None) -> State:
    """The points, their scores, gradients and directions, and how far the largest entry is to move next."""
    scores, gradient = slope(points)
    return (
        points,
        scores,
        gradient,
        gradient,
        torch.full_like(scores, FIRST_REACH) if reach is None else reach,
    )


def advance(slope: Slope, state: State) -> State:
    """One line search, by a secant on the slope and Armijo's test."""
    points, scores, gradient, direction, reach = state
    unit = direction / direction.abs().amax(1, keepdim=True).clamp(min=FLOOR)
    rise = _dot(gradient, unit)
    bend = rise - _dot(slope(points.addcmul(reach, unit))[1], unit)
    length = (reach * rise / torch.maximum(bend, rise / 4).clamp(min=FLOOR)).clamp(max=2)
    expected = length * rise
    trial = points.addcmul(length, unit)
    trial_scores, fresh = slope(trial)
    accepted = trial_scores >= scores.add(expected, alpha=ARMIJO)
    fresh = fresh.where(accepted, gradient)
    beta = _dot(fresh, fresh - gradient) / _dot(gradient, gradient).clamp(min=FLOOR)
    direction = fresh.addcmul(beta.clamp(min=0), direction)
    direction = direction.where(_dot(fresh, direction) > 0, fresh)
    points = trial.where(accepted, points)
    scores = trial_scores.where(accepted, scores)
    return points, scores, fresh, direction, length.where(accepted, length / 4)


def climb(slope: Slope, state: State, steps: int) -> State:
    """The state after a fixed number of steps."""
    for _ in range(steps):
        state = advance(slope, state)
    return state


def gained(before: State, after: State) -> Tensor:
    """(n,) the progress of a step. A score is a logarithm, or a rate, which is small only at a low SNR."""
    return ((after[1] - before[1]) / after[1].abs().clamp(FLOOR, 1))[:, 0]


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).sum(1, keepdim=True)
