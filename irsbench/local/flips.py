"""Local search among discrete states. A setting here is (n, S, M, T), with T coefficients an element."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.local.landscape import Landscape
from irsbench.numerics.ascent import climb
from irsbench.numerics.derivatives import with_gradient

ROUNDS = 3
FITTING_STEPS = 25
NEIGHBOURS = 32
FLIPS = 12  # of the most promising single changes, tried at once


class Rated(NamedTuple):
    """Settings, the objective's variables for them, and their (n, S) scores."""

    settings: Tensor
    variables: Tensor
    scores: Tensor


class DiscreteModel:
    """H and the gradient of the score at discrete settings, by the surface's `effective` and autograd."""

    def __init__(self, landscape: Landscape) -> None:
        assert landscape.parametrisation.choices is not None
        self.landscape = landscape
        self.choices = landscape.parametrisation.choices
        self._shape = landscape.channels.surface.shape(landscape.channels.M)

    def coefficients(self, settings: Tensor) -> Tensor:
        """The settings in the surface's own shape."""
        return settings.reshape(*settings.shape[:2], *self._shape)

    def effective(self, settings: Tensor) -> Tensor:
        """(n, S, K, Nt)"""
        return self.landscape.effective(self.coefficients(settings))

    def rate(self, settings: Tensor, variables: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """H, the scores, and their gradient in the settings."""
        with with_gradient(settings) as settings:
            H = self.effective(settings)
            scores, in_channels, _ = self.landscape.scores(H.detach(), variables)
            return H.detach(), scores, torch.autograd.grad(H, settings, in_channels)[0]

    def after(self, H: Tensor, settings: Tensor, elements: Tensor, jumps: Tensor, moves: Tensor) -> Tensor:
        """H (n, S·J, K, Nt) after each of J `moves`. A move makes some of the (n, S, F, T) `jumps`."""
        steps = moves[:, :, None] * jumps[:, :, None]
        trials = settings[:, :, None].expand(-1, -1, len(moves), -1, -1)
        places = elements[:, :, None, :, None].expand(steps.shape)
        return self.effective(trials.scatter_add(3, places, steps).flatten(1, 2))


class LinearModel(DiscreteModel):
    """The usual H, which a change of a few elements moves by a few rows."""

    def __init__(self, landscape: Landscape) -> None:
        super().__init__(landscape)
        rows = landscape.channels.rows().detach().transpose(1, 2).flatten(2)
        self._reflected = rows[:, :-1]
        self._direct = rows[:, -1:]
        self._users = landscape.channels.K

    def effective(self, settings: Tensor) -> Tensor:
        return torch.unflatten(settings[..., 0] @ self._reflected + self._direct, 2, (self._users, -1))

    def rate(self, settings: Tensor, variables: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        H = self.effective(settings)
        scores, in_channels, _ = self.landscape.scores(H, variables)
        return H, scores, (in_channels.flatten(2).conj() @ self._reflected.mT).conj()[..., None]

    def after(self, H: Tensor, settings: Tensor, elements: Tensor, jumps: Tensor, moves: Tensor) -> Tensor:
        instances = torch.arange(len(H), device=H.device)[:, None, None]
        trials = H.flatten(2)[:, :, None] + moves @ (jumps * self._reflected[instances, elements])
        return torch.unflatten(trials.flatten(1, 2), 2, (self._users, -1))


def flip_states(
    landscape: Landscape, coefficients: Tensor, variables: Tensor, stop: Callable[[], bool]
) -> tuple[Tensor, Tensor]:
    """Better states (n, ·, M) and their scores, from (n, S, M) states and the objective's `variables`.

    On an edge, the variables fit their point so closely that no change helps until they are fitted again. So
    for an objective that may have edges, the search goes on from the winner's neighbours.
    """
    model = LinearModel(landscape) if landscape.linear else DiscreteModel(landscape)
    found = _in_turn(model, coefficients.reshape(*coefficients.shape[:3], -1), variables, stop)
    if variables.shape[2] and not landscape.channels.objective.smooth and not stop():
        winner = found.scores.argmax(1)[:, None, None]
        settings = neighbours(model.choices, found.settings.take_along_dim(winner[..., None], dim=1))
        variables = found.variables.take_along_dim(winner, dim=1).repeat(1, settings.shape[1], 1)
        found = _in_turn(model, settings, variables, stop)
    return model.coefficients(found.settings), found.scores


def neighbours(choices: Tensor, point: Tensor) -> Tensor:
    """Some of the settings that differ from an (n, 1, M, T) point in at most one element, and the point."""
    M = point.shape[2]
    Q = choices.shape[1]
    changes = torch.arange(0, M * Q, math.ceil(M * Q / NEIGHBOURS), device=point.device)
    changed = (changes // Q)[:, None] == torch.arange(M, device=point.device)
    others = torch.where(changed[:, :, None], choices[:, changes % Q].transpose(0, 1), point)
    return torch.cat([point, others], dim=1)


def _in_turn(model: DiscreteModel, settings: Tensor, variables: Tensor, stop: Callable[[], bool]) -> Rated:
    """Improve the objective's variables and the states in turn."""
    for _ in range(ROUNDS if variables.shape[2] else 1):
        variables = _fitted(model, settings, variables, stop)
        before = settings
        settings, scores = _flipped(model, settings, variables, stop)
        if settings.equal(before) or stop():
            break
    return Rated(settings, variables, scores)


def _fitted(model: DiscreteModel, settings: Tensor, variables: Tensor, stop: Callable[[], bool]) -> Tensor:
    if not variables.shape[2]:
        return variables
    H = model.effective(settings)

    def slope(instances: Tensor, population: Tensor) -> tuple[Tensor, Tensor]:
        scores, _, in_variables = model.landscape.scores(H[instances], population)
        return scores, in_variables

    kinks = not model.landscape.channels.objective.smooth
    return climb(slope, variables, FITTING_STEPS, 1e-6, kinks=kinks, stop=stop).population


def _flipped(
    model: DiscreteModel, settings: Tensor, variables: Tensor, stop: Callable[[], bool]
) -> tuple[Tensor, Tensor]:
    """Make all the changes that help. The gradient picks them, and each is then evaluated."""
    M = settings.shape[2]
    single = torch.eye(min(FLIPS, M), dtype=settings.dtype, device=settings.device)
    moves = torch.cat([single, single.cumsum(0)[1::2]])  # one change, or the first few together
    for _ in range(4 * M):
        H, scores, gradient = model.rate(settings, variables)
        all_jumps = model.choices - settings[:, :, :, None]
        predicted_gains = (gradient[:, :, :, None].conj() * all_jumps).real.sum(4).nan_to_num()
        stays = squared(all_jumps).sum(4) < 1e-24
        predicted_gains, states = predicted_gains.masked_fill(stays, -math.inf).max(3)
        elements = predicted_gains.topk(len(single)).indices
        best_jumps = all_jumps.take_along_dim(states[..., None, None], dim=3)[:, :, :, 0]
        jumps = best_jumps.take_along_dim(elements[..., None], dim=2)

        trials = model.after(H, settings, elements, jumps, moves)
        tried = model.landscape.scores(trials, variables.repeat_interleave(len(moves), 1))[0]
        best, move = tried.nan_to_num(-math.inf, neginf=-math.inf).unflatten(1, (-1, len(moves))).max(2)
        better = best > scores + 1e-12
        if not better.any() or stop():
            break
        steps = (moves[move] * better[..., None])[..., None] * jumps
        settings = settings.scatter_add(2, elements[..., None].expand(steps.shape), steps)
    # The sums have left rounding errors.
    exact = model.landscape.channels.surface.snap(model.coefficients(settings).flatten(0, 1))[1]
    return exact.view(settings.shape), scores
