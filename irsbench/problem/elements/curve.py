"""Elements whose coefficient is a function of their phase: β(θ) · e^{jθ}."""

import math
from collections.abc import Callable
from typing import TypeAlias

import torch
from torch import Tensor

from irsbench.circle import phasor, quantize
from irsbench.numerics.constants import SLACK
from irsbench.problem.elements.base import Problems, grid, nearest_point
from irsbench.problem.elements.diagonal import Phased
from irsbench.support.devices import returned_to

MAX_BITS = 4
STEP = 1e-5  # radians, of the central difference for β', whose error is then about 1e-10

Cover: TypeAlias = Callable[[int], tuple[Tensor, float] | None]


class OnCurve(Phased):
    """From the amplitude β, and perhaps a `cover` of the curve."""

    kind = "curve"

    def __init__(
        self, label: str, bits: int | None, amplitude: Callable[[Tensor], Tensor], cover: Cover | None
    ) -> None:
        super().__init__(label, bits)
        self._amplitude = amplitude
        self._cover = cover

    @property
    def states(self) -> Tensor | None:
        return None if self.bits is None else self.coefficients(grid(2**self.bits))

    def cover(self, count: int) -> tuple[Tensor, float] | None:
        return None if self._cover is None else self._cover(count)

    def coefficients(self, phases: Tensor) -> Tensor:
        return self._amplitude(phases) * phasor(phases)

    def snap(self, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        if (states := self.states) is None:
            phases = coefficients.angle()
            return phases, self.coefficients(phases)
        place = nearest_point(coefficients, states)
        return returned_to(place.device, grid(len(states)))[place], returned_to(place.device, states)[place]

    def mapped(self, phases: Tensor) -> Tensor:
        return self.coefficients(quantize(phases, self.bits))

    def random(self, n: int, M: int, generator: torch.Generator) -> Tensor:
        turns = torch.rand(n, M, generator=generator, dtype=torch.float64, device="cpu")
        return quantize(math.tau * (turns - 0.5), self.bits)

    def check(self, values: Tensor) -> tuple[Tensor, Problems]:
        if values.is_complex():
            return super().check(values)
        phases = values.remainder(math.tau)
        levels = quantize(phases, self.bits)
        count = 2 ** (self.bits or 0)
        reason = f"a phase is off the grid of {count} levels; wrap a continuous method in `rounded`"
        return self.coefficients(levels), {reason: (phases - levels).abs() > SLACK}

    def tangents(self, phases: Tensor) -> tuple[Tensor, Tensor]:
        coefficients = self.coefficients(phases)
        slope = (self._amplitude(phases + STEP) - self._amplitude(phases - STEP)) / (2 * STEP)
        return coefficients, 1j * coefficients + slope * phasor(phases)

    def answer(self, coefficients: Tensor) -> Tensor:
        """Radians."""
        return self.snap(coefficients)[0]
