"""A beyond-diagonal surface: H = Σ R Θ G + D, over the groups' blocks Θ."""

import cmath
from typing import Any

import torch
from torch import Tensor

from irsbench.numerics.unitary import nearest_unitary, orthonormalised
from irsbench.problem.batch import LinkBatch
from irsbench.problem.elements.blocks import Blocks
from irsbench.problem.elements.parametrisation import FastParametrisation, Parametrisation, Pullback
from irsbench.problem.links import with_rows
from irsbench.problem.objectives.goal import Goal
from irsbench.problem.physics.base import OnlyProducts, Physics
from irsbench.problem.physics.formula import Formula
from irsbench.support.randomness import Draws


class Grouped(Physics):
    """For `Blocks`."""

    kind = "grouped"
    linear = True
    elements: Blocks

    def effective(self, links: LinkBatch, coefficients: Tensor) -> Tensor:
        leaving, arriving, direct = self.grouped(links.to(dtype=coefficients.dtype))
        return (leaving @ coefficients @ arriving).sum(1) + direct

    @property
    def formula(self) -> Formula:
        return Formula("Theta", note="Theta has unitary blocks")

    def check_sizes(self, M: int, K: int, goal: Goal[Any]) -> None:
        self.elements.check_size(M)

    def check_links(self, links: LinkBatch) -> None:
        if links.rearranged or not links.separate:
            raise OnlyProducts(
                "a connected surface needs G and h_r of the downlink, with one G for all the users; "
                "cascaded channels have only their products"
            )

    def parametrisation(self, links: LinkBatch) -> Parametrisation:
        return ByUnitaries(self, links)

    def grouped(self, links: LinkBatch) -> tuple[Tensor, Tensor, Tensor]:
        """R (n, groups, K, L), G (n, groups, L, Nt) and D (n, K, Nt)."""
        named = with_rows(links.links(), True)
        sizes = self.elements.shape(links.M)[:2]
        leaving = named["h_r"].conj().unflatten(2, sizes).transpose(1, 2)
        return leaving, named["G"].unflatten(1, sizes), named["h"].conj()


def joint_span(leaving: Tensor, arriving: Tensor, mode: str = "reduced") -> Tensor:
    """For each group, orthonormal columns Q whose first K + Nt span those of Rᴴ and of conj(G).

    Then R Θ G = (R Q) X (Qᵀ G) for X = Qᴴ Θ conj(Q), which is symmetric if Θ is.
    """
    basis: Tensor = torch.linalg.qr(torch.cat([leaving.mH, arriving.conj()], dim=3), mode=mode)[0]
    return basis


class ByUnitaries(FastParametrisation):
    """A block acts only within `joint_span`, whose size does not grow with the group.

    There it is U, or U Uᵀ if it is symmetric. U is the variables' square matrix, orthonormalised.
    """

    def __init__(self, physics: Grouped, links: LinkBatch) -> None:
        leaving, arriving, direct = (link.detach() for link in physics.grouped(links))
        self._links = (leaving, arriving)
        self._direct = direct[:, None]
        self._symmetric = physics.elements.symmetric
        self._span = joint_span(leaving, arriving)
        self._leaving = (leaving @ self._span).transpose(1, 2).flatten(2)[:, None]
        self._arriving = (self._span.mT @ arriving)[:, None]
        self._shape = self._span.shape[1], self._span.shape[3], self._span.shape[3]

    def channels(self, variables: Tensor) -> tuple[Tensor, Pullback]:
        U, to_variables = orthonormalised(self._matrices(variables))
        arriving = U.mT @ self._arriving if self._symmetric else self._arriving

        def pull_back(slope: Tensor) -> Tensor:
            received = (self._leaving.mH @ slope).unflatten(2, self._shape[:2])
            in_blocks = received @ self._arriving.mH
            in_U = (in_blocks + in_blocks.mT) @ U.conj() if self._symmetric else in_blocks
            return self._real(to_variables(in_U))

        return self._leaving @ (U @ arriving).flatten(2, 3) + self._direct, pull_back

    def random(self, draws: Draws, count: int) -> Tensor:
        return self._real(nearest_unitary(draws.normal("blocks", count, *self._shape)))[0]

    def variables(self, coefficients: Tensor) -> Tensor:
        span = self._span[:, None]
        U = nearest_unitary(span.mH @ coefficients @ span.conj(), self._symmetric)
        if self._symmetric:  # for any c, the polar factor of c·I + conj(c)·Θ is a root with U Uᵀ = Θ
            turn = cmath.exp(1j)
            U = nearest_unitary(turn * torch.eye(U.shape[-1], dtype=U.dtype, device=U.device) + U / turn)
        return self._real(U)

    def coefficients(self, variables: Tensor) -> Tensor:
        basis = joint_span(*self._links, "complete")[:, None]
        U = orthonormalised(self._matrices(variables))[0]
        inside, outside = basis.tensor_split([self._shape[1]], dim=4)
        return inside @ (U @ U.mT if self._symmetric else U) @ inside.mT + outside @ outside.mT

    def _matrices(self, variables: Tensor) -> Tensor:
        return torch.complex(*variables.unflatten(2, (2, *self._shape)).unbind(2))

    @staticmethod
    def _real(matrices: Tensor) -> Tensor:
        return torch.cat([matrices.real.flatten(2), matrices.imag.flatten(2)], dim=2)
