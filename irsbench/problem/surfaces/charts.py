"""How a local search moves a surface: through real variables that have no constraints."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol, TypeAlias

from torch import Tensor

from irsbench.support.randomness import Draws

if TYPE_CHECKING:
    from irsbench.problem.channels import Channels

Pullback: TypeAlias = Callable[[Tensor], Tensor]
"""From a gradient in H (n, S, K, Nt) to the gradient in the variables (n, S, d)."""


class Chart(Protocol):
    """For n instances. Each has S settings of d variables."""

    def channels(self, variables: Tensor) -> tuple[Tensor, Pullback]:
        """The effective channels (n, S, K, Nt), and the way back for their gradient."""

    def random(self, draws: Draws, count: int) -> Tensor:
        """(count, d) random settings."""

    def variables(self, coefficients: Tensor) -> Tensor:
        """(n, S, d) the settings at, or near, some allowed coefficients."""

    def coefficients(self, variables: Tensor) -> Tensor:
        """The allowed coefficients that the settings stand for."""


class PhaseChart:
    """That of a diagonal surface. Its variables are the M phases."""

    def __init__(self, channels: Channels) -> None:
        rows = channels.rows().detach().transpose(1, 2).flatten(2)
        self._reflected, self._direct = rows[:, :-1].contiguous(), rows[:, -1:]
        self._surface, self._users = channels.surface, channels.K

    def channels(self, variables: Tensor) -> tuple[Tensor, Pullback]:
        coefficients, tangents = self._surface.tangents(variables)

        def pull_back(slope: Tensor) -> Tensor:
            return (slope.flatten(2).conj_physical().bmm(self._reflected.mT) * tangents).real

        return self._direct.baddbmm(coefficients, self._reflected).unflatten(2, (self._users, -1)), pull_back

    def random(self, draws: Draws, count: int) -> Tensor:
        return math.tau * draws.uniform("phases", count, self._reflected.shape[1])[0]

    def variables(self, coefficients: Tensor) -> Tensor:
        return self._surface.variables(coefficients)

    def coefficients(self, variables: Tensor) -> Tensor:
        return self._surface.mapped(variables)
