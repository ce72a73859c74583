"""What an element of the surface can do."""

from __future__ import annotations

from dataclasses import dataclass

from torch import Tensor

from irsbench.circle import phasor, quantize
from irsbench.errors import InputError, whole_number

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
