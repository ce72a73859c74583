"""Ideal elements, which take any phase at unit modulus, or one of 2**bits even phases."""

import math

import torch
from torch import Tensor

from irsbench.circle import nearest, normalize, phasor, quantize, sweep, to_phases
from irsbench.numerics.constants import SLACK
from irsbench.problem.elements.base import Problems, grid
from irsbench.problem.elements.curve import OnCurve


class Circle(OnCurve):
    """The curve β = 1, on which most steps have a closed form."""

    kind = "circle"
    ideal = True
    lossless = True

    def __init__(self, bits: int | None = None) -> None:
        super().__init__("ideal", bits, torch.ones_like, None)

    def cover(self, count: int) -> tuple[Tensor, float]:
        """An arc of a circle lies within its sagitta of its chord."""
        return phasor(grid(count)), (math.tau / count) ** 2 / 8

    def coefficients(self, phases: Tensor) -> Tensor:
        return phasor(phases)

    def snap(self, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        phases = quantize(coefficients.angle(), self.bits)
        return phases, phasor(phases)

    def check(self, values: Tensor) -> tuple[Tensor, Problems]:
        if not values.is_complex():
            return super().check(values)
        off = {"a coefficient is off the unit circle": (values.abs() - 1).abs() > SLACK}
        return self.snap(values)[1], off | super().check(values.angle())[1]

    def tangents(self, phases: Tensor) -> tuple[Tensor, Tensor]:
        coefficients = phasor(phases)
        return coefficients, 1j * coefficients

    def are_coefficients(self, values: Tensor) -> Tensor:
        return values.abs() == 1

    def best_response(self, z: Tensor) -> Tensor:
        return nearest(z, self.bits)

    def aligned(self, responses: Tensor) -> Tensor:
        return to_phases(sweep(normalize(responses), self.bits), self.bits)
