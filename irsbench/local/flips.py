"""Local search among discrete states. A setting here is (n, S, M, T), with T coefficients an element."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.local.landscape import Landscape, Subsets
from irsbench.local.tabu import walk
from irsbench.numerics.ascent import PopulationSlope, climb
from irsbench.numerics.derivatives import with_gradient
from irsbench.problem.physics.network import Network

ROUNDS = 3  # of fitting the variables and changing the states in turn
FITTING_STEPS = 25
NEIGHBOURS = 32  # of a winner, from which the search goes on
FLIPS = 12  # of the most promising single changes, tried at once


class Rated(NamedTuple):
    """Settings, the objective's variables for them, and their (n, S) scores."""

    settings: Tensor
    variables: Tensor
    scores: Tensor


class Surroundings(NamedTuple):
    """The (n, S) scores of some settings, their gradient in the settings, and the scores nearby."""

    scores: Tensor
    gradient: Tensor
    after: Callable[[Tensor, Tensor, Tensor], Tensor]
    """From (n, S, F) elements, their (n, S, F, T) jumps and (J, F) moves that make some of those jumps, to
    the (n, S·J) scores after each move."""


class DiscreteModel:
    """The scores of discrete settings and their gradients, for any problem, by autograd."""

    def __init__(self, landscape: Landscape) -> None:
        assert landscape.parametrisation.choices is not None
        self.landscape = landscape
        self.choices = landscape.parametrisation.choices
        self._shape = landscape.channels.surface.shape(landscape.channels.M)

    def coefficients(self, settings: Tensor) -> Tensor:
        """The settings in the surface's own shape."""
        return settings.reshape(*settings.shape[:2], *self._shape)

    def around(self, settings: Tensor, variables: Tensor) -> Surroundings:
        """What a step from these settings needs."""
        with with_gradient(settings) as moving, with_gradient(variables) as own:
            scores = self.landscape.scores_at(self.coefficients(moving), own)
            (gradient,) = torch.autograd.grad(scores.sum(), moving, materialize_grads=True)
        return Surroundings(scores.detach(), gradient, partial(self._after, settings, variables))

    def improved(
        self, settings: Tensor, variables: Tensor, stop: Callable[[], bool]
    ) -> tuple[Tensor, Tensor]:
        """Better settings for the same variables, and their scores."""
        return _flipped(self, settings, variables, stop)

    def in_variables(self, settings: Tensor) -> PopulationSlope:
        """The scores as a function of the objective's variables."""
        if not self.landscape.staged:  # the objective then sees only H, which stays as it is
            H = self.landscape.effective(self.coefficients(settings))
            return lambda instances, population: self.landscape.scores(H[instances], population)[::2]
        some = Subsets(self.landscape)

        def slope(instances: Tensor, population: Tensor) -> tuple[Tensor, Tensor]:
            with with_gradient(settings[instances]) as fixed, with_gradient(population) as variables:
                scores = some[instances].scores_at(self.coefficients(fixed), variables)
                (gradient,) = torch.autograd.grad(scores.sum(), variables, materialize_grads=True)
                return scores.detach(), gradient

        return slope

    def _after(
        self, settings: Tensor, variables: Tensor, elements: Tensor, jumps: Tensor, moves: Tensor
    ) -> Tensor:
        steps = moves[:, :, None] * jumps[:, :, None]
        places = elements[:, :, None, :, None].expand(steps.shape)
        trials = settings[:, :, None].expand(-1, -1, len(moves), -1, -1).scatter_add(3, places, steps)
        with with_gradient(trials.flatten(1, 2)) as trials, with_gradient(variables) as variables:
            repeated = variables.repeat_interleave(len(moves), 1)
            return self.landscape.scores_at(self.coefficients(trials), repeated).detach()


class LinearModel(DiscreteModel):
    """The usual H, which a change of a few elements moves by a few rows."""

    def __init__(self, landscape: Landscape) -> None:
        super().__init__(landscape)
        self._reflected = landscape.channels.rows().detach().transpose(1, 2).flatten(2)[:, :-1]

    def around(self, settings: Tensor, variables: Tensor) -> Surroundings:
        H = self.landscape.effective(settings[..., 0])
        scores, in_channels, _ = self.landscape.scores(H, variables)
        gradient = (in_channels.flatten(2).conj() @ self._reflected.mT).conj()[..., None]

        def after(elements: Tensor, jumps: Tensor, moves: Tensor) -> Tensor:
            instances = torch.arange(len(settings), device=settings.device)[:, None, None]
            trials = H.flatten(2)[:, :, None] + moves @ (jumps * self._reflected[instances, elements])
            trials = trials.reshape(len(settings), -1, *H.shape[2:])
            return self.landscape.scores(trials, variables.repeat_interleave(len(moves), 1))[0]

        return Surroundings(scores, gradient, after)


class MultiportModel(DiscreteModel):
    """Coupled elements, of which one changes by a rank-one update."""

    def improved(
        self, settings: Tensor, variables: Tensor, stop: Callable[[], bool]
    ) -> tuple[Tensor, Tensor]:
        walked, scores = walk(self.landscape, settings[..., 0], variables, stop)
        return walked[..., None], scores


def _model_for(landscape: Landscape) -> DiscreteModel:
    if landscape.linear:
        return LinearModel(landscape)
    if isinstance(landscape.channels.physics, Network) and not landscape.staged:
        return MultiportModel(landscape)
    return DiscreteModel(landscape)


def flip_states(
    landscape: Landscape, coefficients: Tensor, variables: Tensor, stop: Callable[[], bool]
) -> tuple[Tensor, Tensor]:
    """Better states (n, ·, M) and their scores, from (n, S, M) states and the objective's `variables`.

    On an edge, the variables fit their point so closely that no change helps until they are fitted again. So
    for an objective that may have edges, the search goes on from the winner's neighbours.
    """
    model = _model_for(landscape)
    found = _in_turn(model, coefficients.reshape(*coefficients.shape[:3], -1), variables, stop)
    if variables.shape[2] and not landscape.smooth and not stop():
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
        settings, scores = model.improved(settings, variables, stop)
        if settings.equal(before) or stop():
            break
    return Rated(settings, variables, scores)


def _fitted(model: DiscreteModel, settings: Tensor, variables: Tensor, stop: Callable[[], bool]) -> Tensor:
    if not variables.shape[2]:
        return variables
    kinks = not model.landscape.smooth
    return climb(
        model.in_variables(settings), variables, FITTING_STEPS, 1e-6, kinks=kinks, stop=stop
    ).population


def _flipped(
    model: DiscreteModel, settings: Tensor, variables: Tensor, stop: Callable[[], bool]
) -> tuple[Tensor, Tensor]:
    """Make all the changes that help. The gradient picks them, and each is then evaluated."""
    M = settings.shape[2]
    single = torch.eye(min(FLIPS, M), dtype=settings.dtype, device=settings.device)
    moves = torch.cat([single, single.cumsum(0)[1::2]])  # one change, or the first few together
    for _ in range(4 * M):
        scores, gradient, after = model.around(settings, variables)
        all_jumps = model.choices - settings[:, :, :, None]
        predicted_gains = (gradient[:, :, :, None].conj() * all_jumps).real.sum(4).nan_to_num()
        stays = squared(all_jumps).sum(4) < 1e-24
        predicted_gains, states = predicted_gains.masked_fill(stays, -math.inf).max(3)
        elements = predicted_gains.topk(len(single)).indices
        best_jumps = all_jumps.take_along_dim(states[..., None, None], dim=3)[:, :, :, 0]
        jumps = best_jumps.take_along_dim(elements[..., None], dim=2)

        tried = after(elements, jumps, moves)
        best, move = tried.nan_to_num(-math.inf, neginf=-math.inf).unflatten(1, (-1, len(moves))).max(2)
        better = best > scores + 1e-12
        if not better.any() or stop():
            break
        steps = (moves[move] * better[..., None])[..., None] * jumps
        settings = settings.scatter_add(2, elements[..., None].expand(steps.shape), steps)
    # The sums have left rounding errors.
    exact = model.landscape.channels.elements.snap(model.coefficients(settings).flatten(0, 1))[1]
    return exact.view(settings.shape), scores
