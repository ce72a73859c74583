"""An objective whose value is a user's. Autograd does all that a built-in one does by hand."""

from typing import Any

import torch
from torch import Tensor

from irsbench.numerics.derivatives import with_gradient
from irsbench.problem.objectives import contract
from irsbench.problem.objectives.beams import beam_search
from irsbench.problem.objectives.goal import OWN, Declared, Goal
from irsbench.problem.part import replaces


class OwnGoal(Goal[Any]):
    """Of a built-in `parent` it keeps the limits of the precoder, and the tolerance.

    All else that the parent has, such as its fast paths and its cut, is true only of the parent's very value.
    """

    kind = OWN
    column = "level"
    formula = "optimise the objective"

    def __init__(self, objective: Any, declared: Declared, parent: Goal[Any] | None) -> None:
        super().__init__(objective, declared)
        self._parent = parent
        if not replaces(type(objective), "quantity"):
            self.quantity = "Value"
        self.smooth &= replaces(type(objective), "smooth")
        self.exact_beams &= replaces(type(objective), "exact_beams")
        if parent is not None:
            self.tol = parent.tol
            self.seconds = parent.seconds

    def slope(self, H: Tensor, variables: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        with with_gradient(H) as H, with_gradient(variables) as variables:
            scores = self._score_at(H, variables)
            in_channels, in_variables = torch.autograd.grad(scores.sum(), (H, variables), allow_unused=True)
        if in_channels is None:
            contract.require_constant(self.name, self._score_at, H, variables.detach())
            in_channels = torch.zeros_like(H)
        if in_variables is None:
            in_variables = torch.zeros_like(variables)
        return scores.detach(), in_channels, in_variables

    def variables(self, beams: Tensor) -> Tensor:
        if self.declared.beams:
            return super().variables(beams)
        return beam_search.to_variables(beams, self.norm_limit(beams.shape[2]))

    def quick_beams(self, H: Tensor) -> Tensor:
        if self.declared.beams:
            return self.best_beams(H)
        K = H.shape[1]
        return beam_search.matched(H, self.norm_limit(K), self.beam_count(K))

    def norm_limit(self, K: int) -> float | None:
        if self._parent is None:
            return super().norm_limit(K)
        return self._parent.norm_limit(K)

    def check_beams(self, H: Tensor, beams: Tensor) -> tuple[Tensor, list[str]]:
        if self._parent is None:
            return super().check_beams(H, beams)
        return self._parent.check_beams(H, beams)

    def built_in_constraints(self, H: Tensor, beams: Tensor) -> dict[str, Tensor]:
        return {} if self._parent is None else self._parent.built_in_constraints(H, beams)

    @property
    def has_constraints(self) -> bool:
        return self.declared.constraints if self._parent is None else self._parent.has_constraints

    def _score_at(self, H: Tensor, variables: Tensor) -> Tensor:
        if self.declared.beams:
            return self.score(H, self.best_beams(H))
        return self.score(H, beam_search.to_beams(variables, H.shape[2], self.norm_limit(H.shape[1])))
