"""Reading answers. That for a diagonal surface is a vector of phases or of coefficients."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from irsbench.problem.objectives.base import SLACK

if TYPE_CHECKING:
    from irsbench.problem.surfaces.surface import Surface

NOT_FINITE = "the answer holds NaN or infinity"


def with_amounts(finite: Tensor, faults: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """As `Surface.read` reports them, from each fault's (n, ...) errors. A reason says how large they are."""
    problems = {NOT_FINITE: ~finite}
    for fault, errors in faults.items():
        for instance, amount in enumerate(errors.abs().flatten(1).amax(1).tolist()):
            if amount > SLACK:
                problems.setdefault(f"{fault} by {amount:.2g}", torch.zeros_like(finite))[instance] = True
    return problems


def as_vectors(values: Tensor, M: int) -> Tensor | None:
    """(n, M) or (n, M+1), from (n, ...) values with no further axis of size 1; None if they do not fit."""
    if values.shape[1:] == (M, M) and (found := diagonals(values)) is not None:
        return found
    if values.ndim <= 2 and values[0].numel() in (M, M + 1):
        return values.reshape(len(values), -1)
    return None


def diagonals(matrices: Tensor) -> Tensor | None:
    """The diagonals of (..., M, M) matrices, provided that there is nothing beside them."""
    beside = ~torch.eye(matrices.shape[-1], dtype=torch.bool, device=matrices.device)
    return None if matrices[..., beside].nan_to_num().any() else matrices.diagonal(dim1=-2, dim2=-1)


def read_vectors(surface: Surface, vectors: Tensor, M: int) -> tuple[Tensor, dict[str, Tensor]]:
    """As `Surface.read`. A last entry is that of the direct link.

    Real numbers are radians, unless an instance's are all coefficients that an element can have, such as ±1.
    MATLAB stores those with no imaginary part.
    """
    own = vectors[:, :M]
    last = vectors[:, M:].sum(1, keepdim=True)
    as_coefficients = own / last if vectors.shape[1] > M else own
    coefficients, problems = surface.check(as_coefficients + 0j)
    if not vectors.is_complex():
        real = surface.are_coefficients(as_coefficients).all(1, keepdim=True)
        real &= (vectors[:, M:].abs() == 1).all(1, keepdim=True)
        from_radians, off = surface.check(own - last)
        coefficients = torch.where(real, coefficients, from_radians)
        problems = {reason: found & ~real for reason, found in off.items()}
    problems = {NOT_FINITE: ~(vectors.isfinite().all(1, True) & coefficients.isfinite())} | problems
    return coefficients, {reason: found.any(1) for reason, found in problems.items()}
