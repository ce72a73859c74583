"""Helpers for reading answers. That for a diagonal surface is a vector of phases or of coefficients."""

from collections.abc import Mapping

import torch
from torch import Tensor

from irsbench.numerics.constants import SLACK

NOT_FINITE = "the answer holds NaN or infinity"


def with_amounts(finite: Tensor, faults: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """As `Elements.read` reports them, from each fault's (n, ...) errors. A reason gives their size."""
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
    if matrices[..., beside].nan_to_num().any():
        return None
    return matrices.diagonal(dim1=-2, dim2=-1)
