"""How a local search moves a STAR surface, under each protocol."""

import math
from abc import abstractmethod

import torch
from torch import Tensor

from irsbench.circle import phasor, squared
from irsbench.problem.elements.parametrisation import FastParametrisation, Pullback
from irsbench.problem.elements.split import Split, from_two_phases
from irsbench.support.randomness import Draws


class BySides(FastParametrisation):
    """The variables are V angles for each element."""

    def __init__(self, elements: Split, sided: Tensor, direct: Tensor) -> None:
        """The rows are as from `TwoSided.sided_rows`."""
        self._elements = elements
        self._M = sided.shape[1]
        self._reflected = sided.flatten(3).flatten(1, 2)
        self._direct = direct

    @abstractmethod
    def _tangents(self, angles: tuple[Tensor, ...]) -> tuple[Tensor, list[Tensor]]:
        """From V angles (n, S, M): the coefficients (n, S, M, 2), and their derivative in each angle."""

    def channels(self, variables: Tensor) -> tuple[Tensor, Pullback]:
        coefficients, tangents = self._tangents(variables.split(self._M, dim=2))

        def pull_back(gradient: Tensor) -> Tensor:
            pull = (gradient.flatten(2).conj_physical() @ self._reflected.mT).unflatten(2, (-1, 2))
            return torch.cat([(pull * tangent).real.sum(3) for tangent in tangents], dim=2)

        H = (coefficients.flatten(2) @ self._reflected).unflatten(2, self._direct.shape[1:])
        return H + self._direct[:, None], pull_back

    def smooth(self, variables: Tensor) -> Tensor:
        return self._tangents(variables.split(self._M, dim=2))[0]

    def coefficients(self, variables: Tensor) -> Tensor:
        return self._elements.snap(self.smooth(variables))[1]


class ByTwoPhases(BySides):
    """Coupled phases: t = (a + b) / 2 and r = (a − b) / 2, where a and b have the modulus 1."""

    def random(self, draws: Draws, count: int) -> Tensor:
        return math.tau * draws.uniform("phases", count, 2 * self._M)[0]

    def variables(self, coefficients: Tensor) -> Tensor:
        t, r = coefficients.unbind(3)
        return torch.cat([t + r, t - r], dim=2).angle()

    def _tangents(self, angles: tuple[Tensor, ...]) -> tuple[Tensor, list[Tensor]]:
        a, b = map(phasor, angles)
        none = torch.zeros_like(a)
        return from_two_phases(a, b), [from_two_phases(1j * a, none), from_two_phases(none, 1j * b)]


class BySplits(BySides):
    """Energy splitting: the two phases, and an angle ψ with |t| = sin ψ and |r| = cos ψ."""

    def random(self, draws: Draws, count: int) -> Tensor:
        """Near an even split, since a side that starts with no signal is often given up for good."""
        turns = draws.uniform("phases", count, 3 * self._M)[0]
        phases, splits = turns.split([2 * self._M, self._M], dim=1)
        return torch.cat([math.tau * phases, math.pi / 8 + math.pi / 4 * splits], dim=1)

    def variables(self, coefficients: Tensor) -> Tensor:
        t, r = coefficients.unbind(3)
        return torch.cat([t.angle(), r.angle(), torch.atan2(*self._sine_and_cosine(t, r))], dim=2)

    def _tangents(self, angles: tuple[Tensor, ...]) -> tuple[Tensor, list[Tensor]]:
        turns = phasor(torch.stack(angles[:2], dim=3))
        amplitudes, slopes = self._amplitudes(angles[2].sin(), angles[2].cos())
        coefficients = turns * amplitudes
        sides = torch.eye(2, dtype=amplitudes.dtype, device=amplitudes.device)
        return coefficients, [*(1j * coefficients * side for side in sides), turns * slopes]

    def _amplitudes(self, sine: Tensor, cosine: Tensor) -> tuple[Tensor, Tensor]:
        """(..., 2) |t| and |r|, and their derivatives in ψ."""
        return torch.stack([sine, cosine], dim=3), torch.stack([cosine, -sine], dim=3)

    def _sine_and_cosine(self, t: Tensor, r: Tensor) -> tuple[Tensor, Tensor]:
        return t.abs(), r.abs()


class BySwitches(BySplits):
    """Mode switching, within its convex hull: |t| = sin² ψ and |r| = cos² ψ.

    Splitting then wastes amplitude, so nearly all elements end on one side. There ψ has no gradient, and so a
    climb from an allowed setting keeps its sides.
    """

    relaxed = True

    def _amplitudes(self, sine: Tensor, cosine: Tensor) -> tuple[Tensor, Tensor]:
        slope = 2 * sine * cosine
        slope = slope * (slope.abs() > 1e-12)  # the cosine of π/2 is not quite 0
        return squared(torch.stack([sine, cosine], dim=3)), torch.stack([slope, -slope], dim=3)

    def _sine_and_cosine(self, t: Tensor, r: Tensor) -> tuple[Tensor, Tensor]:
        return t.abs().sqrt(), r.abs().sqrt()


class ByHalves(BySwitches):
    """Every start has the fixed sides."""

    relaxed = False

    def random(self, draws: Draws, count: int) -> Tensor:
        return self.variables(self._elements.mapped(math.tau * draws.uniform("phases", count, self._M)))[0]
