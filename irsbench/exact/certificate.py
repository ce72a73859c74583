"""What `certify` returns."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

ENOUGH = 3  # independent starts that should reach a best known value
SAME = 1e-3  # the relative difference within which a start counts as reaching it
UNCOUNTED = -1
_ABSENT = torch.empty(0, device="cpu")


class History(NamedTuple):
    """Both bounds after each round of the search."""

    seconds: Tensor
    """(rounds,) since the call began."""
    nodes: Tensor
    """(rounds, n) nodes bounded so far."""
    lower: Tensor
    """(rounds, n) in the objective's units."""
    upper: Tensor
    """(rounds, n) in the objective's units."""


@dataclass(frozen=True)
class Certificate:
    """What `certify` returns: the best point of each instance, and proved bounds lower ≤ optimum ≤ upper.

    The bounds are in the objective's unit: a linear gain, bit/s/Hz, or mW.

    Example:
        >>> best = ib.certify(ib.Channels(G=[[1j], [-2.0]], h_r=[1.0, 1.0], h=[4.0]))
        >>> round(best.value.item(), 6), best.certified.item()
        (49.0, True)
    """

    phases: Tensor
    """(n, M) float64 radians: the best phases found. A connected surface has none, so there it is (n, 0)."""
    lower: Tensor
    """(n,) float64: the optimum is at least this, however the search ended."""
    upper: Tensor
    """(n,) float64: the optimum is at most this."""
    nodes: Tensor
    """(n,) int64: the nodes that were bounded; 0 where no tree was needed."""
    tol: float
    """The relative tolerance that was asked for."""
    history: History | None = None
    """The course of the search, if it was asked for."""
    coefficients: Tensor = _ABSENT
    """(n, M) complex128: the reflection coefficients at `phases`; or (n, M/group, group, group) blocks."""
    beams: Tensor = _ABSENT
    """(n, Nt, K) complex128 in √mW: the best beams for them."""
    maximised: bool = True
    """Whether a higher value is better."""
    agreeing: Tensor = _ABSENT
    """(n,) int64: how many independent starts came within 0.1% of `value`; −1 where none were counted."""

    @property
    def value(self) -> Tensor:
        """(n,) float64: the objective at the best point found; `lower` when maximising, and else `upper`."""
        return self.lower if self.maximised else self.upper

    @property
    def certified(self) -> Tensor:
        """(n,) bool: upper ≤ lower · (1 + tol)."""
        return self.upper <= self.lower * (1 + self.tol)
