"""The usual model: H = h_rᴴ Θ G + hᴴ with a diagonal Θ. Only the products of the two hops count."""

from collections.abc import Callable

import torch
from torch import Tensor

from irsbench.problem.batch import LinkBatch
from irsbench.problem.elements.diagonal import ByPhases, Phased
from irsbench.problem.elements.parametrisation import FastParametrisation, Parametrisation, Pullback
from irsbench.problem.physics.base import Physics
from irsbench.problem.physics.formula import Formula


class Cascade(Physics):
    """For elements with one coefficient each."""

    kind = "cascade"
    linear = True

    def effective(self, links: LinkBatch, coefficients: Tensor) -> Tensor:
        # The two hops are multiplied first: either one may be subnormal where their product is not.
        rows = links.to(dtype=coefficients.dtype).rows()
        return (coefficients[:, None, None] @ rows[:, :, :-1])[:, :, 0] + rows[:, :, -1]

    @property
    def formula(self) -> Formula:
        if self.elements.ideal:
            return Formula("diag(exp(1j*theta))", "exp(1j*theta)")
        return Formula("diag(c)", note="c holds the elements' coefficients")

    @property
    def ideal(self) -> bool:
        return self.elements.ideal

    def parametrisation(self, links: LinkBatch) -> Parametrisation:
        if isinstance(self.elements, Phased):
            return ByCascadedPhases(self.elements, links)
        return super().parametrisation(links)

    def responses(self, links: LinkBatch) -> Callable[[Tensor], Tensor]:
        with torch.inference_mode(False):  # a later call may need gradients
            rows = links.clone().rows().transpose(1, 2).flatten(2)

        def effective(coefficients: Tensor) -> Tensor:
            H = coefficients @ rows[:, :-1] + rows[:, -1:]
            return H.reshape(*coefficients.shape[:2], links.K, links.Nt)

        return effective


class ByCascadedPhases(ByPhases, FastParametrisation):
    """H and its gradient are one matrix product each."""

    def __init__(self, elements: Phased, links: LinkBatch) -> None:
        super().__init__(elements, links.M, links.device)
        rows = links.rows().detach().transpose(1, 2).flatten(2)
        self._reflected = rows[:, :-1].contiguous()
        self._direct = rows[:, -1:]
        self._users = links.K

    def channels(self, variables: Tensor) -> tuple[Tensor, Pullback]:
        coefficients, tangents = self._elements.tangents(variables)

        def pull_back(gradient: Tensor) -> Tensor:
            return (gradient.flatten(2).conj_physical().bmm(self._reflected.mT) * tangents).real

        return self._direct.baddbmm(coefficients, self._reflected).unflatten(2, (self._users, -1)), pull_back
