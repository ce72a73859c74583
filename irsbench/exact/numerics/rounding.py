"""The scale at which bounds are computed, and what float64 can lose at that scale."""

import math

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.errors import InputError, positive_number
from irsbench.exact.numerics.constants import EPSILON
from irsbench.problem.channels import Channels


def normalised_rows(channels: Channels) -> tuple[Tensor, Tensor]:
    """B / Σ‖b_i‖ in complex128, and that sum (N,). All-zero instances stay zero."""
    rows = channels.to(dtype=torch.complex128).cascaded()
    largest = torch.view_as_real(rows).abs().amax((1, 2, 3))
    reflects = ((channels.G != 0).any(2) & (channels.h_r != 0)).any(1)
    if ((largest > 1e130) | ((largest < 1e-130) & ((largest > 0) | reflects)) | largest.isnan()).any():
        raise InputError(
            "the gain of these channels is outside 1e-260 to 1e260, too far for float64; rescale them"
        )
    scale = squared(rows).sum(2).sqrt().sum(1)
    return rows / torch.where(scale > 0, scale, 1)[:, None, None], scale


def rounding_allowance(M: int, Nt: int, bits: int | None) -> float:
    """What float64 can lose in one bound, as an amplitude of rows with Σ‖b_i‖ = 1.

    A bound sums n terms into each entry of a matrix of order 2r, whose entries are of order 1, and
    factorises it with a backward-stable method. docs/certificates.md has the details.
    """
    terms, rank = (M + 1) * 2 ** ((bits or 1) - 1), min(M + 1, Nt)
    return float(4 * rank * (terms + Nt + 16 * rank + 16) * EPSILON)


def check_tolerance(tol: float, M: int, Nt: int, bits: int | None) -> float:
    """`tol` as a float, provided that the allowance for rounding leaves enough room to finish."""
    least = max(1e-10, 16 * rounding_allowance(M, Nt, bits) * math.sqrt(min(M + 1, Nt)))
    if positive_number("tol", tol) < least:
        raise InputError(f"tol={tol:g} is below what float64 can prove here; use {1.05 * least:.1e} or more")
    return float(tol)
