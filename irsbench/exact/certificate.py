"""What `certify` returns."""

from dataclasses import dataclass
from typing import NamedTuple

from torch import Tensor


class History(NamedTuple):
    """Both bounds after each round of the search."""

    seconds: Tensor
    """(rounds,) since the call began."""
    nodes: Tensor
    """(rounds, n) nodes bounded so far."""
    lower: Tensor
    """(rounds, n) linear gain."""
    upper: Tensor
    """(rounds, n) linear gain."""


@dataclass(frozen=True)
class Certificate:
    """Proved bounds on the optimal gain, one row per instance: lower ≤ optimum ≤ upper."""

    phases: Tensor
    """(n, M) float64 radians: the best phases found."""
    lower: Tensor
    """(n,) float64: the gain of `phases`."""
    upper: Tensor
    """(n,) float64: no phases have a higher gain, however the search ended."""
    nodes: Tensor
    """(n,) int64: the nodes that were bounded; 0 where no tree was needed."""
    tol: float
    """The relative tolerance that was asked for."""
    history: History | None = None
    """The course of the search, if it was asked for."""

    @property
    def certified(self) -> Tensor:
        """(n,) bool: upper ≤ lower · (1 + tol)."""
        return self.upper <= self.lower * (1 + self.tol)
