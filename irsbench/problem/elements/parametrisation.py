"""How a local search moves a surface: through real variables that have no constraints."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

from torch import Tensor

from irsbench.support.randomness import Draws

Pullback: TypeAlias = Callable[[Tensor], Tensor]
"""From a gradient in H (n, S, K, Nt) to the gradient in the variables (n, S, d)."""


class Parametrisation(ABC):
    """For n instances. Each has S settings of d variables."""

    centre = 0.0
    """The mean of a variable in `random`."""
    choices: Tensor | None = None
    """On a discrete surface, (M or 1, Q, T): what each element may be set to, as its T coefficients."""
    relaxed = False
    """Whether the variables also reach settings that are not allowed, which `coefficients` then rounds."""

    @abstractmethod
    def random(self, draws: Draws, count: int) -> Tensor:
        """(count, d) random variables."""

    @abstractmethod
    def variables(self, coefficients: Tensor) -> Tensor:
        """(n, S, d) the variables at, or near, some allowed coefficients."""

    @abstractmethod
    def coefficients(self, variables: Tensor) -> Tensor:
        """The allowed coefficients that the variables stand for."""

    def smooth(self, variables: Tensor) -> Tensor:
        """As `coefficients`, but differentiable. On a discrete surface they pass between the states."""
        return self.coefficients(variables)

    def straying(self, variables: Tensor, coefficients: Tensor) -> Tensor:
        """(n, S) a penalty that holds the variables where they have a gradient. It is 0 at an optimum."""
        return variables.new_zeros(variables.shape[:2])


class FastParametrisation(Parametrisation):
    """It also knows the physics, and has a path to H and back that needs no autograd."""

    @abstractmethod
    def channels(self, variables: Tensor) -> tuple[Tensor, Pullback]:
        """The effective channels (n, S, K, Nt), and the way back for their gradient."""
