"""The patterns that a surface takes while pilots are sent."""

from __future__ import annotations

import math
import warnings
from typing import TypeAlias

import torch
from torch import Tensor

from irsbench.problem.elements.base import Elements
from irsbench.problem.tensors import Array, as_tensor, require_finite
from irsbench.support.errors import InputError, unknown
from irsbench.support.randomness import Draws

DESIGNS = ("random", "dft", "hadamard")

Patterns: TypeAlias = str | tuple[tuple[complex, ...], ...]
"""One of the `DESIGNS`, or a user's rows of radians or coefficients."""


def checked_patterns(given: str | Array) -> Patterns:
    """In a form that cannot change, and can be compared."""
    if isinstance(given, str):
        if given not in DESIGNS:
            raise unknown("pilot patterns", given, [*DESIGNS, "a (T, M) array"])
        return given
    rows = as_tensor("patterns", given).detach()
    require_finite("patterns", rows)
    if rows.ndim != 2 or not rows.numel():
        raise InputError(f"patterns must have the shape (T, M), not {tuple(rows.shape)}")
    return tuple(map(tuple, (rows + 0.0).tolist()))


def pilot_patterns(patterns: Patterns, count: int, M: int, elements: Elements, seed: int) -> Tensor:
    """(count, M) allowed coefficients, on the CPU. A design that the surface cannot take is refused."""
    if patterns == "random":  # a longer sequence begins with the patterns of a shorter one
        draws = Draws((seed, M), range(count), torch.device("cpu"))
        return elements.mapped(math.tau * draws.uniform("patterns", M))
    if patterns == "dft":
        return _allowed(_dft(count, M), elements, M, "the DFT patterns; on a 1-bit surface use hadamard")
    if patterns == "hadamard":
        negative = _hadamard_signs(count, M)
        if elements.states is not None and len(elements.states) == 2:
            return elements.states[negative]
        return _allowed(math.pi * negative.double(), elements, M, "Hadamard patterns")
    return _allowed(_own(patterns, count, M), elements, M, "these patterns")


def _dft(count: int, M: int) -> Tensor:
    """The radians of the first rows of a DFT matrix. Its first column is left to the direct link."""
    order = max(count, M + 1)
    products = torch.outer(torch.arange(count, device="cpu"), torch.arange(1, M + 1, device="cpu"))
    return (products % order).double() * (-math.tau / order)


def _hadamard_signs(count: int, M: int) -> Tensor:
    """Likewise for Sylvester's matrix: 1 where its entry is −1, which is the parity of row & column."""
    common = torch.arange(count, device="cpu")[:, None] & torch.arange(1, M + 1, device="cpu")
    parity = torch.zeros_like(common)
    for bit in range(M.bit_length()):
        parity ^= (common >> bit) & 1
    return parity


def _own(patterns: Patterns, count: int, M: int) -> Tensor:
    rows = as_tensor("patterns", patterns)
    if rows.shape[1] != M:
        raise InputError(f"the patterns must have the shape (T, M={M}), not {tuple(rows.shape)}")
    if len(rows) < count:
        raise InputError(
            f"these pilots need length / K = {count} patterns, and {len(rows)} were given; "
            f"set length to K times {len(rows)}"
        )
    if len(rows) > count:
        warnings.warn(f"length / K is {count}, so only the first {count} patterns are used", stacklevel=1)
    return rows[:count]


def _allowed(rows: Tensor, elements: Elements, M: int, what: str) -> Tensor:
    coefficients, problems = elements.read(rows, M)
    for reason, found in problems.items():
        if found.any():
            place = f"In pattern {int(found.nonzero()[0])}, counted from 0, {reason.partition(';')[0]}"
            raise InputError(f"the surface cannot take {what}. {place}")
    return coefficients
