"""Beyond-diagonal surfaces. Θ is block diagonal with unitary blocks, which are the surface's coefficients."""

from __future__ import annotations

import cmath
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from irsbench.circle import phasor
from irsbench.numerics.derivatives import largest
from irsbench.numerics.unitary import nearest_unitary, orthonormalised
from irsbench.problem.links import with_rows
from irsbench.problem.objectives.base import SLACK
from irsbench.problem.surfaces.formula import Formula
from irsbench.problem.surfaces.parametrisations import (
    ByProjection,
    LinearParametrisation,
    Parametrisation,
    Pullback,
)
from irsbench.problem.surfaces.surface import Surface
from irsbench.problem.surfaces.vectors import with_amounts
from irsbench.problem.tensors import as_complex
from irsbench.support.errors import InputError, truth_value, whole_number
from irsbench.support.randomness import Draws

if TYPE_CHECKING:
    from irsbench.problem.channels import Channels


@dataclass(frozen=True, repr=False)
class Connected(Surface):
    """What `Surface.connected` makes."""

    group: int | None = 4
    symmetric: bool = False

    LABELS = r"(groups of \d+|one group)(, symmetric)?"  # which are all that a stored board knows of it
    family = "connected"
    lossless = True
    diagonal = False
    answers = "the unitary blocks of Theta for each instance, or the whole M×M matrix, or M phases"
    in_matlab = (
        "On a connected surface, Theta is not diagonal. In `phases`, save its M x M matrix, or its L x L "
        "blocks, for each instance."
    )
    _without_bits = "connected elements"

    def __new__(cls, group: Any = 4, symmetric: Any = False) -> Any:
        return Surface() if group is not None and whole_number("group", group) == 1 else object.__new__(cls)

    def __post_init__(self) -> None:
        object.__setattr__(self, "symmetric", truth_value("symmetric", self.symmetric))
        object.__setattr__(self, "group", self.group and int(self.group))

    @property
    def label(self) -> str:
        size = f"groups of {self.group}" if self.group else "one group"
        return f"{size}, symmetric" if self.symmetric else size

    @property
    def formula(self) -> Formula:
        return Formula("Theta", note="Theta has unitary blocks") if self.linear else super().formula

    @property
    def elements(self) -> Surface:
        return Surface()

    def shape(self, M: int) -> tuple[int, ...]:
        size = self.group or M
        return M // size, size, size

    def shapes(self, M: int) -> list[tuple[int, ...]]:
        return [self.shape(M), (M, M), (M,)]

    def check_links(self, M: int, separate: bool = True) -> None:
        if M % (self.group or M):
            raise InputError(f"groups of {self.group} do not divide M={M} elements")
        if not separate:
            raise InputError(
                "a connected surface needs G and h_r of the downlink, with one G for all the users; "
                "cascaded channels have only their products"
            )

    def coefficients(self, phases: Tensor) -> Tensor:
        return self._embedded(phasor(phases))

    def mapped(self, phases: Tensor) -> Tensor:
        return self.coefficients(phases)

    def snap(self, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        """Blocks have no phases, so those are empty."""
        return coefficients.real[..., 0, 0, :0], nearest_unitary(coefficients, self.symmetric)

    def setting(self, values: Tensor) -> Tensor:
        if values.ndim == 2:
            return self._embedded(self.elements.setting(values))
        if values.ndim == 3 and (outside := largest(self._outside(values.detach()))) > SLACK:
            raise InputError(
                f"Theta has entries of up to {outside:.2g} outside its blocks; see Surface.project"
            )
        return self._blocks(values) + 0j

    def project(self, matrices: Tensor) -> Tensor:
        size = matrices.shape[-1] if matrices.ndim else 0
        whole = matrices.ndim == 3
        if whole:
            self.check_links(size)
        if matrices.ndim < 3 or matrices.shape[-2] != size or not (whole or size == (self.group or size)):
            raise InputError(
                f"{self.label} take (n, M/group, group, group) blocks or (n, M, M) matrices, "
                f"not the shape {tuple(matrices.shape)}"
            )
        return self.snap(as_complex(self._blocks(matrices)))[1]

    def arrange(self, values: Tensor, M: int) -> Tensor | None:
        return values if M > 1 and values.shape[1:] in self.shapes(M) else self.elements.arrange(values, M)

    def read(self, arranged: Tensor, M: int) -> tuple[Tensor, dict[str, Tensor]]:
        if arranged.ndim == 2:
            coefficients, problems = self.elements.read(arranged, M)
            return self._embedded(coefficients), problems
        finite = arranged.isfinite().flatten(1).all(1)
        blocks = self._blocks(arranged) + 0j
        identity = torch.eye(blocks.shape[3], device=blocks.device)
        faults = {"the answer misses being unitary": blocks.mH @ blocks - identity}
        if self.symmetric:
            faults["the answer misses being symmetric"] = blocks - blocks.mT
        if arranged.ndim == 3:
            faults = {
                "the answer misses being zero outside its blocks": self._outside(arranged)[:, None]
            } | faults
        return self.snap(blocks)[1], with_amounts(finite, faults)

    def effective(self, channels: Channels, coefficients: Tensor) -> Tensor:
        leaving, arriving, direct = self.grouped(channels.to(dtype=coefficients.dtype))
        return (leaving @ coefficients @ arriving).sum(1) + direct

    def parametrisation(self, channels: Channels) -> Parametrisation:
        return ByUnitaries(self, channels) if self.linear else ByProjection(channels)

    def grouped(self, channels: Channels) -> tuple[Tensor, Tensor, Tensor]:
        """R (n, groups, K, L), G (n, groups, L, Nt) and D (n, K, Nt), so that H = Σ R Θ G + D."""
        links = with_rows(channels.links(), True)
        sizes = self.shape(channels.M)[:2]
        return (
            links["h_r"].conj().unflatten(2, sizes).transpose(1, 2),
            links["G"].unflatten(1, sizes),
            links["h"].conj(),
        )

    def _embedded(self, diagonal: Tensor) -> Tensor:
        self.check_links(diagonal.shape[-1])
        return torch.diag_embed(diagonal.unflatten(-1, self.shape(diagonal.shape[-1])[:2]))

    def _blocks(self, values: Tensor) -> Tensor:
        """From blocks, or from (n, M, M) matrices."""
        if values.ndim > 3:
            return values
        sizes = self.shape(values.shape[1])[:2]
        return values.reshape(len(values), *sizes, *sizes).diagonal(dim1=1, dim2=3).movedim(3, 1)

    def _outside(self, matrices: Tensor) -> Tensor:
        """(n,) the largest modulus outside the blocks."""
        M = matrices.shape[1]
        group = torch.arange(M, device=matrices.device) // self.shape(M)[1]
        return matrices.abs().masked_fill(group[:, None] == group, 0).amax((1, 2))


def joint_span(leaving: Tensor, arriving: Tensor, mode: str = "reduced") -> Tensor:
    """For each group, orthonormal columns Q whose first K + Nt span those of Rᴴ and of conj(G).

    Then R Θ G = (R Q) X (Qᵀ G) for X = Qᴴ Θ conj(Q), which is symmetric if Θ is.
    """
    basis: Tensor = torch.linalg.qr(torch.cat([leaving.mH, arriving.conj()], dim=3), mode=mode)[0]
    return basis


class ByUnitaries(LinearParametrisation):
    """A block acts only within `joint_span`, whose size does not grow with the group.

    There it is U, or U Uᵀ if it is symmetric. U is the variables' square matrix, orthonormalised.
    """

    def __init__(self, surface: Connected, channels: Channels) -> None:
        leaving, arriving, direct = (link.detach() for link in surface.grouped(channels))
        self._links = (leaving, arriving)
        self._direct = direct[:, None]
        self._symmetric = surface.symmetric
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
