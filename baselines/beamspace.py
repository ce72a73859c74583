"""Plane waves on a half-wavelength grid, for the methods that assume a geometry."""

import math

import torch
from torch import Tensor

from irsbench import InputError
from irsbench.circle import phasor


def grid_rows(M: int, rows: int | None) -> int:
    """The number of rows in which the elements stand. By default they make the squarest rectangle."""
    if rows is None:
        return max(divisor for divisor in range(1, math.isqrt(M) + 1) if M % divisor == 0)
    if rows < 1 or M % rows:
        raise InputError(f"rows must divide M={M}, and {rows} does not")
    return rows


def plane_waves(M: int, rows: int, oversampling: int = 1) -> Tensor:
    """(directions, M) the rows of a two-dimensional DFT, with entries of modulus 1, on the CPU."""

    def along(size: int) -> Tensor:
        count = size * oversampling if size > 1 else 1
        products = torch.outer(torch.arange(count, device="cpu"), torch.arange(size, device="cpu"))
        return phasor(math.tau / count * products.double())

    return torch.kron(along(rows), along(M // rows))
