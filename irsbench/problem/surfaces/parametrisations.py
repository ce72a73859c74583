"""How a local search moves a surface: through real variables that have no constraints."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import torch
from torch import Tensor

from irsbench.circle import normalize, squared
from irsbench.support.errors import InputError
from irsbench.support.randomness import Draws

if TYPE_CHECKING:
    from irsbench.problem.channels import Channels

Pullback: TypeAlias = Callable[[Tensor], Tensor]
"""From a gradient in H (n, S, K, Nt) to the gradient in the variables (n, S, d)."""

PROBES = 128  # random settings, which show whether `project` is discrete, and what an element can then be


class Parametrisation(ABC):
    """For n instances. Each has S settings of d variables."""

    centre = 0.0
    """The mean of a variable in `random`."""
    choices: Tensor | None = None
    """On a discrete surface, (M or 1, Q, T): what each element may be set to, as its T coefficients."""
    relaxed = False
    """Whether the variables also reach settings that are not allowed, which `coefficients` then rounds."""

    @abstractmethod
    def random(self, draws: Draws, count: int) -> Tensor:
        """(count, d) random variables."""

    @abstractmethod
    def variables(self, coefficients: Tensor) -> Tensor:
        """(n, S, d) the variables at, or near, some allowed coefficients."""

    @abstractmethod
    def coefficients(self, variables: Tensor) -> Tensor:
        """The allowed coefficients that the variables stand for."""

    def smooth(self, variables: Tensor) -> Tensor:
        """As `coefficients`, but differentiable. On a discrete surface they pass between the states."""
        return self.coefficients(variables)

    def straying(self, variables: Tensor, coefficients: Tensor) -> Tensor:
        """(n, S) a penalty that holds the variables where they have a gradient. It is 0 at an optimum."""
        return variables.new_zeros(variables.shape[:2])


class LinearParametrisation(Parametrisation):
    """It also has a fast path to H, which usually holds only on a surface whose H is linear."""

    own_model = False
    """Whether that path follows a model of H that is not linear."""

    @abstractmethod
    def channels(self, variables: Tensor) -> tuple[Tensor, Pullback]:
        """The effective channels (n, S, K, Nt), and the way back for their gradient."""


class ByPhases(LinearParametrisation):
    """For a curve or a list of states. The variables are the M phases."""

    centre = math.pi

    def __init__(self, channels: Channels) -> None:
        rows = channels.rows().detach().transpose(1, 2).flatten(2)
        self._reflected = rows[:, :-1].contiguous()
        self._direct = rows[:, -1:]
        self._surface = channels.surface
        self._users = channels.K
        if (states := channels.surface.states) is not None:
            self.choices = states.to(channels.device)[None, :, None]

    def channels(self, variables: Tensor) -> tuple[Tensor, Pullback]:
        coefficients, tangents = self._surface.tangents(variables)

        def pull_back(gradient: Tensor) -> Tensor:
            return (gradient.flatten(2).conj_physical().bmm(self._reflected.mT) * tangents).real

        return self._direct.baddbmm(coefficients, self._reflected).unflatten(2, (self._users, -1)), pull_back

    def random(self, draws: Draws, count: int) -> Tensor:
        return math.tau * draws.uniform("phases", count, self._reflected.shape[1])[0]

    def variables(self, coefficients: Tensor) -> Tensor:
        return self._surface.variables(coefficients)

    def coefficients(self, variables: Tensor) -> Tensor:
        return self._surface.mapped(variables)

    def smooth(self, variables: Tensor) -> Tensor:
        return self._surface.tangents(variables)[0]


class ByProjection(Parametrisation):
    """For any surface. The variables are the real and imaginary parts of what `project` is given."""

    def __init__(self, channels: Channels) -> None:
        self._surface = channels.surface
        self._shape = channels.surface.shape(channels.M)
        numbers, nudge = Draws((0,), [0], channels.device).normal("probes", 2, PROBES, *self._shape)[0]
        settings = self._projected(numbers[None])[0]
        unmoved = squared(self._projected((numbers + 1e-6 * nudge)[None])[0] - settings) < 1e-24
        if unmoved.double().mean() > 0.99:
            self.choices = settings.reshape(PROBES, self._shape[0], -1).transpose(0, 1)
        self._radius = float(squared(settings).mean().sqrt()) or 1.0

    def random(self, draws: Draws, count: int) -> Tensor:
        numbers = draws.normal("numbers", count, *self._shape)
        if self.choices is not None:
            return _as_real(numbers)[0]
        # A little inside the surface's edge, where its amplitudes have a gradient too.
        return self.variables(0.9 * self._projected(self._radius * numbers))[0]

    def variables(self, coefficients: Tensor) -> Tensor:
        if self.choices is not None:
            coefficients = coefficients - self.choices.mean(1).view(self._shape)
        return _as_real(coefficients / self._radius)

    def coefficients(self, variables: Tensor) -> Tensor:
        return self._projected(self._numbers(variables))

    def smooth(self, variables: Tensor) -> Tensor:
        if self.choices is not None:
            return self._numbers(variables)
        coefficients = self.coefficients(variables)
        if variables.requires_grad and not coefficients.requires_grad:
            raise InputError(f"project of {self._surface.name} is not differentiable; use PyTorch throughout")
        return coefficients

    def straying(self, variables: Tensor, coefficients: Tensor) -> Tensor:
        return squared(self._numbers(variables) - coefficients).flatten(2).mean(2) / (2 * self._radius**2)

    def _numbers(self, variables: Tensor) -> Tensor:
        numbers = torch.complex(*variables.unflatten(2, (2, *self._shape)).unbind(2))
        if self.choices is None:
            return self._radius * numbers
        # A sphere through each element's states stands in for them.
        middle = self.choices.mean(1)
        radii = squared(self.choices - middle[:, None]).sum(2).mean(1, keepdim=True).sqrt()
        directions = normalize(numbers.reshape(*numbers.shape[:3], -1))
        return (middle + radii * directions).view(numbers.shape)

    def _projected(self, numbers: Tensor) -> Tensor:
        return self._surface.snap(numbers.flatten(0, 1))[1].view(numbers.shape)


def _as_real(numbers: Tensor) -> Tensor:
    return torch.cat([numbers.real.flatten(2), numbers.imag.flatten(2)], dim=2)
