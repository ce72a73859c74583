"""Monomials of a beam's entries, and Hermitian forms in them.

A Hermitian matrix is held as one real matrix, the sum of its real and imaginary parts. That halves the work,
and keeps inner products.
"""

import itertools
import math
from collections import Counter
from functools import cache
from typing import NamedTuple

import torch
from torch import Tensor

DEGREES = (1, 2, 3)


class Monomials(NamedTuple):
    """The D monomials of one degree k, in r variables."""

    first: Tensor
    """(D,) the first variable of each."""
    rest: Tensor
    """(D,) the position of its other factors among the monomials of degree k − 1."""
    counts: Tensor
    """(D,) its coefficient in (Σ f_j)^k. So ‖f‖^2k = Σ count · |monomial|²."""
    products: Tensor
    """(r, D') the position of each variable times each monomial of degree k − 1."""


@cache
def monomials(rank: int, degree: int, device: torch.device) -> Monomials:
    """For a degree of 1 or more."""
    lower, own = (list(itertools.combinations_with_replacement(range(rank), k)) for k in (degree - 1, degree))
    below, place = ({monomial: k for k, monomial in enumerate(some)} for some in (lower, own))
    counts = [math.factorial(degree) / math.prod(map(math.factorial, Counter(m).values())) for m in own]
    return Monomials(
        torch.tensor([m[0] for m in own], device=device),
        torch.tensor([below[m[1:]] for m in own], device=device),
        torch.tensor(counts, dtype=torch.float64, device=device),
        torch.tensor([[place[tuple(sorted((j, *m)))] for m in lower] for j in range(rank)], device=device),
    )


class Places(NamedTuple):
    """Where the entries of a product go in the flattened form of degree k. φ has the degree k − 1."""

    diagonal: Tensor
    """(j, α, β): conj(f_j φ_α) · f_j φ_β."""
    product: Tensor
    """(i, j, α, β): conj(f_i φ_α) · f_j φ_β."""
    crossed: Tensor
    """(i, α, j, β): conj(χ_iα) · χ_jβ, where χ = conj(f) ⊗ φ."""
    scales: Tensor
    """(D, D) factors that restate a form over monomials whose squares add up to ‖f‖^2k."""


@cache
def places(rank: int, degree: int, device: torch.device) -> Places:
    """For a degree of 1 or more."""
    *_, counts, products = monomials(rank, degree, device)
    product = len(counts) * products[:, None, :, None] + products[None, :, None, :]
    diagonal = product.diagonal().permute(2, 0, 1)
    return Places(
        diagonal.flatten(),
        product.flatten(),
        product.permute(1, 2, 0, 3).flatten(),
        counts.outer(counts).rsqrt(),
    )


def sides(vectors: Tensor) -> tuple[Tensor, Tensor]:
    """Real A and B for which AᵀB holds Σ vᴴv. `vectors` (..., 2, n, D) are the parts of n rows v."""
    real, imag = vectors.unbind(-3)
    return vectors.flatten(-3, -2), torch.cat([real + imag, imag - real], dim=-2)


def gram(vectors: Tensor) -> Tensor:
    """The form Σ |v·x|², from the rows' parts (..., 2, n, D)."""
    left, right = sides(vectors)
    return left.mT @ right


def unpacked(form: Tensor) -> Tensor:
    """The complex matrix."""
    return torch.complex(form + form.mT, form - form.mT) / 2
