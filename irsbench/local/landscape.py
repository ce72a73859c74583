"""A problem as one smooth function of real variables."""

import math
from typing import Any

import torch
from torch import Tensor

from irsbench.numerics.derivatives import with_gradient
from irsbench.problem.channels import Channels
from irsbench.problem.objectives.beams import beam_search
from irsbench.problem.surfaces.parametrisations import LinearParametrisation
from irsbench.support.randomness import Draws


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
        self.parametrisation = channels.surface.parametrisation(self.channels)
        self.linear = channels.surface.linear and isinstance(self.parametrisation, LinearParametrisation)
        """Whether the fast paths for the usual H apply."""
        self._objective = channels.objective
        self._repeated: dict[int, Channels] = {}
        self._scale = math.sqrt(channels.M)  # so that the objective's variables curve about as a phase does
        self._own = self._objective.variables(self.channels.h.new_ones(1, channels.Nt, channels.K)).shape[1]

    def __len__(self) -> int:
        return len(self.channels)

    def __getitem__(self, index: Any) -> "Landscape":
        """The landscape of some of the instances."""
        return Landscape(self.channels[index])

    def slope(self, field: Tensor) -> tuple[Tensor, Tensor]:
        """The scores (n, S) of a field, and their gradients (n, S, d)."""
        settings, variables = self.split(field)
        if self.linear:
            assert isinstance(self.parametrisation, LinearParametrisation)
            H, pull_back = self.parametrisation.channels(settings)
            scores, in_channels, in_variables = self.scores(H, variables)
            return scores, torch.cat([pull_back(in_channels), in_variables / self._scale], dim=2)
        with with_gradient(settings) as settings:
            coefficients = self.parametrisation.smooth(settings)
            H = self.effective(coefficients)
            penalty = self.parametrisation.straying(settings, coefficients)
            scores, in_channels, in_variables = self.scores(H.detach(), variables)
            change = (in_channels.conj() * H).real.sum() - penalty.sum()
            in_settings = torch.autograd.grad(change, settings)[0]
        return scores - penalty.detach(), torch.cat([in_settings, in_variables / self._scale], dim=2)

    def effective(self, coefficients: Tensor) -> Tensor:
        """The effective channels (n, S, K, Nt) of (n, S, ...) coefficients, by the surface's own model."""
        H = self.channels.surface.checked_effective(
            self.repeated(coefficients.shape[1]), coefficients.flatten(0, 1)
        )
        return H.reshape(*coefficients.shape[:2], *H.shape[1:])

    def repeated(self, count: int) -> Channels:
        """The channels with each instance that many times in a row."""
        if count not in self._repeated:
            index = torch.arange(len(self), device=self.channels.device).repeat_interleave(count)
            self._repeated[count] = self.channels.clone()[index]
        return self._repeated[count]

    def scores(self, H: Tensor, variables: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """`Objective.slope` for (n, S, K, Nt) effective channels and the objective's (n, S, ·) variables."""
        scores, in_channels, in_variables = self._objective.slope(H.flatten(0, 1), variables.flatten(0, 1))
        return scores.view(H.shape[:2]), in_channels.reshape(H.shape), in_variables.reshape(variables.shape)

    def at(self, coefficients: Tensor, beams: Tensor | None = None) -> Tensor:
        """The field at (n, S, M) coefficients, and at (n, S, Nt, K) beams or else maximum-ratio ones."""
        settings = self.parametrisation.variables(coefficients)
        if beams is None:
            beams = beam_search.matched(self._smooth_channels(settings), self._objective.largest_norm)
        return self._joined(settings, beams)

    def random(self, count: int, seed: int) -> Tensor:
        """A field of `count` random points, the same for each instance, so that none depends on its batch."""
        channels = self.channels
        draws = Draws((seed,), [0], self.channels.device)
        settings = self.parametrisation.random(draws, count)
        beams = beam_search.random_beams(draws, count, channels.Nt, channels.K, self._objective.largest_norm)
        return self._joined(settings[None], beams[None]).expand(len(self), -1, -1)

    def split(self, field: Tensor) -> tuple[Tensor, Tensor]:
        """The surface's variables, and the objective's."""
        width = field.shape[-1] - self._own
        return field[..., :width], field[..., width:] / self._scale

    def coefficients(self, field: Tensor) -> Tensor:
        """The allowed coefficients (n, S, ...) that the points of a field stand for."""
        return self.parametrisation.coefficients(self.split(field)[0])

    def _smooth_channels(self, settings: Tensor) -> Tensor:
        if self.linear and isinstance(self.parametrisation, LinearParametrisation):
            return self.parametrisation.channels(settings)[0]
        return self.effective(self.parametrisation.smooth(settings))

    def _joined(self, settings: Tensor, beams: Tensor) -> Tensor:
        variables = self._objective.variables(beams.flatten(0, 1).nan_to_num(0, 0, 0))
        return torch.cat([settings, self._scale * variables.unflatten(0, beams.shape[:2])], dim=2)
