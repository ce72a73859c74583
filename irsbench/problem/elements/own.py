"""Elements that a user describes by `project`, and perhaps by `shape`."""

from collections.abc import Callable

import torch
from torch import Tensor

from irsbench.problem.elements.base import Elements
from irsbench.problem.elements.diagonal import Diagonal
from irsbench.problem.elements.parametrisation import Parametrisation
from irsbench.problem.elements.projection import ByProjection
from irsbench.problem.tensors import in_shape
from irsbench.support.user_code import blamed


class Projected(Elements):
    """Nothing more is known of them, so they have no bound."""

    kind = "own"

    def __init__(
        self,
        label: str,
        bits: int | None,
        project: Callable[[Tensor], Tensor],
        shape: Callable[[int], tuple[int, ...]],
    ) -> None:
        super().__init__(label, bits)
        self._project = project
        self._shape = shape

    def shape(self, M: int) -> tuple[int, ...]:
        return self._shape(M)

    def snap(self, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        allowed = self._projected(coefficients)
        return allowed.real.flatten(1)[:, :0], allowed

    def parametrisation(self, M: int, device: torch.device) -> Parametrisation:
        return ByProjection(self, M, device)

    def _projected(self, numbers: Tensor) -> Tensor:
        what = f"project of {self.label}"
        with blamed(what):
            allowed = self._project(numbers)
        return in_shape(what, allowed, numbers.shape).to(numbers.dtype)


class ProjectedDiagonal(Diagonal, Projected):
    """With one coefficient each, and so with phases."""

    def snap(self, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        allowed = self._projected(coefficients)
        return allowed.angle(), allowed
