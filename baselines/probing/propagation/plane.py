"""Gaussians in the complex plane, whose real and imaginary parts may be correlated. All work in batches."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.circle import squared


@dataclass(frozen=True)
class Symmetric:
    """The real 2 × 2 matrix that takes z to size · z + skew · conj(z). Its eigenvalues are size ± |skew|."""

    size: Tensor
    skew: Tensor

    @staticmethod
    def of(matrix: Tensor) -> "Symmetric":
        """From (..., 2, 2) entries."""
        along = matrix[..., 0, 0]
        across = matrix[..., 1, 1]
        return Symmetric((along + across) / 2, torch.complex((along - across) / 2, matrix[..., 0, 1]))

    @staticmethod
    def round(size: Tensor) -> "Symmetric":
        """A multiple of the identity."""
        return Symmetric(size, torch.zeros_like(size, dtype=torch.complex128))

    @staticmethod
    def outer(z: Tensor) -> "Symmetric":
        """z zᵀ."""
        return Symmetric(squared(z) / 2, z * z / 2)

    def __add__(self, other: "Symmetric") -> "Symmetric":
        return Symmetric(self.size + other.size, self.skew + other.skew)

    def __sub__(self, other: "Symmetric") -> "Symmetric":
        return Symmetric(self.size - other.size, self.skew - other.skew)

    def __mul__(self, factor: Tensor | float) -> "Symmetric":
        return Symmetric(self.size * factor, self.skew * factor)

    def __matmul__(self, z: Tensor) -> Tensor:
        return self.size * z + self.skew * z.conj()

    def plus(self, size: Tensor | float) -> "Symmetric":
        """With a multiple of the identity added."""
        return Symmetric(self.size + size, self.skew)

    def total(self) -> "Symmetric":
        """The sum over the first axis."""
        return Symmetric(self.size.sum(0), self.skew.sum(0))

    def form(self, z: Tensor) -> Tensor:
        """zᵀ S z."""
        return (z.conj() * (self @ z)).real

    def determinant(self) -> Tensor:
        """The product of the eigenvalues."""
        return self.size**2 - squared(self.skew)

    def inverse(self) -> "Symmetric":
        """Of a definite matrix."""
        return Symmetric(self.size, -self.skew) * (1 / self.determinant())

    def at_least(self, floor: float) -> "Symmetric":
        """With each lower eigenvalue raised to the floor."""
        radius = self.skew.abs()
        high = (self.size + radius).clamp(min=floor)
        low = (self.size - radius).clamp(min=floor)
        return Symmetric((high + low) / 2, self.skew.sgn() * (high - low) / 2)

    def matrix(self) -> Tensor:
        """(..., 2, 2)."""
        entries = self.size + self.skew.real, self.skew.imag, self.skew.imag, self.size - self.skew.real
        return torch.unflatten(torch.stack(entries, dim=-1), -1, (2, 2))


class Moments(NamedTuple):
    """A mean and a covariance."""

    mean: Tensor
    covariance: Symmetric

    def mixed(self, weights: Tensor) -> "Moments":
        """Those of the mixture whose parts lie along the first axis."""
        mean = (weights * self.mean).sum(0)
        spread = self.covariance + Symmetric.outer(self.mean - mean)
        return Moments(mean, (spread * weights).total())


class Factor(NamedTuple):
    """exp(shiftᵀ z − zᵀ precision z / 2). The factors of a product add up."""

    shift: Tensor
    precision: Symmetric

    def towards(self, other: "Factor", share: Tensor | float) -> "Factor":
        """A damped step."""
        shift = self.shift + share * (other.shift - self.shift)
        return Factor(shift, self.precision + (other.precision - self.precision) * share)


def blocks_of(matrix: Tensor) -> Tensor:
    """(..., M, 2, 2) a view of each element's own block in a matrix of the order 2(M+1)."""
    pairs = torch.unflatten(torch.unflatten(matrix, -1, (-1, 2)), -3, (-1, 2))
    return pairs.diagonal(dim1=-4, dim2=-2).movedim(-1, -3)[..., :-1, :, :]


def as_reals(z: Tensor) -> Tensor:
    """(..., 2N) each real part, followed by its imaginary part."""
    return torch.view_as_real(z.resolve_conj()).flatten(-2)


def as_complexes(x: Tensor) -> Tensor:
    """The inverse of `as_reals`."""
    return torch.complex(x[..., 0::2], x[..., 1::2])


def readings_of(patterns: Tensor) -> Tensor:
    """(..., 2, 2(M+1)) the rows that take `as_reals` of a channel to Re h and Im h, for each pattern."""
    return as_reals(torch.stack([patterns.conj(), 1j * patterns.conj()], dim=-2))
