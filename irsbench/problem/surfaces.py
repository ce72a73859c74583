"""What an element of the surface can do."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from irsbench.circle import phasor, quantize
from irsbench.errors import InputError, whole_number
from irsbench.problem.objectives.base import SLACK

MAX_BITS = 4


def check_bits(bits: int | None) -> int | None:
    """`bits`, provided that it is None (continuous phases) or a supported resolution."""
    if bits is not None and whole_number("bits", bits) > MAX_BITS:
        raise InputError(f"bits must be from 1 to {MAX_BITS}, not {bits}; leave it out for continuous phases")
    return None if bits is None else int(bits)


@dataclass(frozen=True)
class Surface:
    """Elements of unit modulus. With `bits`, a phase must be a multiple of 2π / 2**bits."""

    bits: int | None = None

    def with_bits(self, bits: int | None) -> Surface:
        """The same elements with another phase resolution."""
        return Surface(check_bits(bits))

    def coefficients(self, phases: Tensor) -> Tensor:
        """The complex reflection coefficients that phases in radians set. Differentiable."""
        return phasor(phases)

    def snap(self, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        """The phases and the coefficients of the allowed settings nearest to `coefficients`."""
        phases = quantize(coefficients.angle(), self.bits)
        return phases, self.coefficients(phases)

    def check(self, values: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
        """The exact coefficients that radians or coefficients mean, and by reason where they are
        not allowed.
        """
        given = values if values.is_complex() else self.coefficients(values)
        exact = self.snap(given)[1]
        problems = {"a coefficient is off the unit circle": (given.abs() - 1).abs() > SLACK}
        if self.bits is not None:
            reason = (
                f"a phase is off the grid of {2**self.bits} levels; wrap a continuous method in `rounded`"
            )
            problems[reason] = (given * exact.conj()).angle().abs() > SLACK
        return exact, problems

    def are_coefficients(self, values: Tensor) -> Tensor:
        """Where a real number is a coefficient that an element can have."""
        return values.abs() == 1

    @property
    def states(self) -> Tensor | None:
        """(Q,) complex128 on the CPU: the coefficients of a discrete surface."""
        if self.bits is None:
            return None
        return self.coefficients(
            torch.arange(2**self.bits, dtype=torch.float64, device="cpu") * math.tau / 2**self.bits
        )

    @property
    def label(self) -> str:
        """Its name in reports, without the bits."""
        return "ideal"

    def describe(self) -> dict[str, Any]:
        """Plain data that tells it from any other surface, but for the bits. Empty for ideal elements."""
        return {}

    def mapped(self, phases: Tensor) -> Tensor:
        """The coefficients that a design for ideal elements gets on this surface."""
        return self.coefficients(quantize(phases, self.bits))

    def curve(self, phases: Tensor) -> tuple[Tensor, Tensor]:
        """The coefficients, and their derivatives in the phases."""
        coefficients = self.coefficients(phases)
        return coefficients, 1j * coefficients
