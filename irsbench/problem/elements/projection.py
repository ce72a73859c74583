"""The search that needs nothing but the nearest allowed setting."""

import torch
from torch import Tensor

from irsbench.circle import normalize, squared
from irsbench.problem.elements.base import Elements
from irsbench.problem.elements.parametrisation import Parametrisation
from irsbench.support.errors import InputError
from irsbench.support.randomness import Draws

PROBES = 128  # random settings, which show whether `project` is discrete, and what an element can then be


class ByProjection(Parametrisation):
    """For any elements. The variables are the real and imaginary parts of what `project` is given."""

    def __init__(self, elements: Elements, M: int, device: torch.device) -> None:
        self._elements = elements
        self._shape = elements.shape(M)
        numbers, nudge = Draws((0,), [0], device).normal("probes", 2, PROBES, *self._shape)[0]
        settings = self._projected(numbers[None])[0]
        # Discrete elements stay where they are after a small nudge, unless it crosses a boundary.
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
            raise InputError(
                f"project of {self._elements.label} is not differentiable; use PyTorch throughout"
            )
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
        return self._elements.snap(numbers.flatten(0, 1))[1].view(numbers.shape)


def _as_real(numbers: Tensor) -> Tensor:
    return torch.cat([numbers.real.flatten(2), numbers.imag.flatten(2)], dim=2)
