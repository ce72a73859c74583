"""A problem as one smooth function of real variables."""

import math
from typing import Any

import torch
from torch import Tensor

from irsbench.numerics.continuation import Terms
from irsbench.numerics.derivatives import with_gradient
from irsbench.numerics.softening import Softening
from irsbench.problem.channels import Channels
from irsbench.problem.elements.parametrisation import FastParametrisation
from irsbench.problem.objectives.beams import beam_search
from irsbench.problem.objectives.rating import Rating
from irsbench.problem.responses import Responses
from irsbench.support.randomness import Draws

# Outside a `continuation`, a staged problem's score has this sharpness, and this price on its constraints.
SHARPNESS = 30.0
PRICE = 30.0


class Landscape:
    """A score that is highest where the objective is best, with its gradient, for some `channels`.

    A point holds the surface's variables, which are usually the M phases, and then the objective's. Those
    are the uplink powers for the sum rate, and the beams for an objective that has no `best_beams` of its
    own. A field (n, S, d) has S points for each of the n instances. All is in double precision.

    Example:
        >>> landscape = Landscape(ib.get_scenario("rayleigh").sample(M=8, Nt=2, count=3, K=2))
        >>> scores, gradient = landscape.slope(landscape.at(torch.ones(3, 1, 8, dtype=torch.complex128)))
        >>> gradient.shape
        torch.Size([3, 1, 10])
    """

    def __init__(self, channels: Channels) -> None:
        self.channels = channels.to(dtype=torch.complex128)
        self._goal = goal = channels.goal
        self._beam_count = goal.beam_count(channels.K)
        self._norm = goal.norm_limit(channels.K)
        self._scale = math.sqrt(channels.M)  # so that the objective's variables curve about as a phase does
        self._responses = Responses(self.channels)
        self._softening = Softening()
        self._softening.sharpness = SHARPNESS
        self.parametrisation = channels.physics.parametrisation(self.channels)
        self.staged = goal.general or (not goal.smooth and self._is_rough())
        """Whether the objective has edges or constraints, or sees more than H. The score then stands in."""
        self.smooth = goal.smooth and not self.staged
        """Whether the true score is known to have no edges."""
        self._by_hand: FastParametrisation | None = None
        if isinstance(self.parametrisation, FastParametrisation) and not self.staged:
            self._by_hand = self.parametrisation
        self.linear = channels.physics.linear and self._by_hand is not None
        """Whether the fast paths for the usual H apply."""
        self._own = self._variables(self.channels.h.new_ones(1, channels.Nt, self._beam_count)).shape[1]

    def __len__(self) -> int:
        return len(self.channels)

    def __getitem__(self, index: Any) -> "Landscape":
        """The landscape of some of the instances."""
        return Landscape(self.channels[index])

    def slope(self, field: Tensor) -> tuple[Tensor, Tensor]:
        """The scores (n, S) of a field, and their gradients (n, S, d)."""
        settings, variables = self.split(field)
        if self._by_hand is not None:
            H, pull_back = self._by_hand.channels(settings)
            scores, in_channels, in_variables = self.scores(H, variables)
            return scores, torch.cat([pull_back(in_channels), in_variables / self._scale], dim=2)
        with with_gradient(field) as points:
            scores = self.terms(points, self._softening).lagrangian(0.0, PRICE)
            return scores.detach(), torch.autograd.grad(scores.sum(), points)[0]

    def terms(self, field: Tensor, softening: Softening) -> Terms:
        """The scores of a field and the margins of its constraints, for autograd."""
        settings, variables = self.split(field)
        coefficients = self.parametrisation.smooth(settings)
        scores, margins = self._terms_at(coefficients, variables, softening)
        return Terms(scores - self.parametrisation.straying(settings, coefficients), margins)

    def scores_at(self, coefficients: Tensor, variables: Tensor) -> Tensor:
        """The scores of (n, S, ...) coefficients and the objective's (n, S, ·) variables, for autograd."""
        return self._terms_at(coefficients, variables, self._softening).lagrangian(0.0, PRICE)

    def scores(self, H: Tensor, variables: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The scores and their two gradients, for (n, S, K, Nt) channels and the objective's variables."""
        scores, in_channels, in_variables = self._goal.slope(H.flatten(0, 1), variables.flatten(0, 1))
        return scores.view(H.shape[:2]), in_channels.reshape(H.shape), in_variables.reshape(variables.shape)

    def effective(self, coefficients: Tensor) -> Tensor:
        """The effective channels (n, S, K, Nt) of (n, S, ...) coefficients, by the surface's own model."""
        return self._responses.effective(coefficients)

    def at(self, coefficients: Tensor, beams: Tensor | None = None) -> Tensor:
        """The field at (n, S, M) coefficients, and at (n, S, Nt, K) beams or else maximum-ratio ones."""
        settings = self.parametrisation.variables(coefficients)
        if beams is None or not beams.isfinite().all():
            H = self._smooth_channels(settings)
            matched = beam_search.matched(H, self._norm, self._beam_count)
            beams = matched if beams is None else beams.where(beams.isfinite(), matched)
        return self._joined(settings, beams)

    def random(self, count: int, seed: int) -> Tensor:
        """A field of `count` random points. All instances share the draws, so none depends on its batch."""
        draws = Draws((seed,), [0], self.channels.device)
        settings = self.parametrisation.random(draws, count)
        beams = beam_search.random_beams(draws, count, self.channels.Nt, self._beam_count, self._norm)
        if not self.staged:
            return self._joined(settings[None], beams[None]).expand(len(self), -1, -1)
        # At a high SNR, random beams lose users to interference. So every other start nulls it.
        settings = settings.expand(len(self), -1, -1)
        nulling = beam_search.zero_forcing(self._smooth_channels(settings), self._norm, self._beam_count)
        odd = torch.arange(count, device=beams.device) % 2 == 1
        return self._joined(settings, nulling.where(odd[:, None, None], beams))

    def split(self, field: Tensor) -> tuple[Tensor, Tensor]:
        """The surface's variables, and the objective's."""
        width = field.shape[-1] - self._own
        return field[..., :width], field[..., width:] / self._scale

    def coefficients(self, field: Tensor) -> Tensor:
        """The allowed coefficients (n, S, ...) that the points of a field stand for."""
        return self.parametrisation.coefficients(self.split(field)[0])

    def _terms_at(self, coefficients: Tensor, variables: Tensor, softening: Softening) -> Terms:
        H = self.effective(coefficients)
        shape = H.shape[:2]
        if not self.staged:
            # The objective has its own gradients. These terms are 0, and hand them on to autograd.
            scores, in_channels, in_variables = self.scores(H.detach(), variables.detach())
            change = (in_channels.conj() * H).real.sum((2, 3)) + (in_variables * variables).sum(2)
            return Terms(scores + (change - change.detach()).nan_to_num(), scores.new_zeros(*shape, 0))
        seen = self._responses.repeated(shape[1]) if self._goal.sees_setting else None
        rating = Rating(self._goal, H.flatten(0, 1), seen, coefficients.flatten(0, 1))
        if self._goal.searches_beams:
            beams = beam_search.to_beams(variables.flatten(0, 1), self.channels.Nt, self._norm)
        else:
            beams = rating.own_beams()
        scores, margins = rating.terms(beams, softening)
        return Terms(scores.view(shape), margins.unflatten(0, shape))

    def _is_rough(self) -> bool:
        first = self.channels[0]
        return Rating(self._goal, first.rows().sum(2).detach()).is_rough()

    def _smooth_channels(self, settings: Tensor) -> Tensor:
        if self._by_hand is not None:
            return self._by_hand.channels(settings)[0]
        return self.effective(self.parametrisation.smooth(settings))

    def _variables(self, beams: Tensor) -> Tensor:
        if not self.staged:
            return self._goal.variables(beams)
        variables = beam_search.to_variables(beams, self._norm)
        return variables if self._goal.searches_beams else variables[:, :0]

    def _joined(self, settings: Tensor, beams: Tensor) -> Tensor:
        variables = self._variables(beams.flatten(0, 1).nan_to_num(0, 0, 0))
        return torch.cat([settings, self._scale * variables.unflatten(0, beams.shape[:2])], dim=2)


class Subsets:
    """The landscape of the instances that are still climbing. It is made again only when they change."""

    def __init__(self, landscape: Landscape) -> None:
        self._whole = landscape
        self._instances: Tensor | None = None
        self._some = landscape

    def __getitem__(self, instances: Tensor) -> Landscape:
        if len(instances) == len(self._whole):
            return self._whole
        if instances is not self._instances:
            self._instances = instances
            self._some = self._whole[instances]
        return self._some
