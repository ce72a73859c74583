"""Elements that are wired in groups. Their coefficients are the unitary blocks of Θ."""

import torch
from torch import Tensor

from irsbench.circle import phasor
from irsbench.numerics.constants import SLACK
from irsbench.numerics.derivatives import largest
from irsbench.numerics.unitary import nearest_unitary
from irsbench.problem.elements.base import Elements, Problems
from irsbench.problem.elements.circle import Circle
from irsbench.problem.elements.parametrisation import Parametrisation
from irsbench.problem.elements.projection import ByProjection
from irsbench.problem.elements.vectors import with_amounts
from irsbench.problem.tensors import as_complex
from irsbench.support.errors import InputError


class Blocks(Elements):
    """With no `group`, one block holds all the elements."""

    kind = "blocks"
    lossless = True
    answers = "the unitary blocks of Theta for each instance, or the whole M×M matrix, or M phases"
    in_matlab = (
        "On a connected surface, Theta is not diagonal. In `phases`, save its M x M matrix, or its L x L "
        "blocks, for each instance."
    )

    def __init__(self, label: str, group: int | None, symmetric: bool) -> None:
        super().__init__(label)
        self.group = group
        self.symmetric = symmetric

    @property
    def alone(self) -> Elements:
        return Circle()

    def shape(self, M: int) -> tuple[int, ...]:
        size = self.group or M
        return M // size, size, size

    def shapes(self, M: int) -> list[tuple[int, ...]]:
        return [self.shape(M), (M, M), (M,)]

    def check_size(self, M: int) -> None:
        """Refuse a number of elements that makes no whole groups."""
        if M % (self.group or M):
            raise InputError(f"groups of {self.group} do not divide M={M} elements")

    def parametrisation(self, M: int, device: torch.device) -> Parametrisation:
        return ByProjection(self, M, device)

    def coefficients(self, phases: Tensor) -> Tensor:
        return self._embedded(phasor(phases))

    def mapped(self, phases: Tensor) -> Tensor:
        return self.coefficients(phases)

    def snap(self, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        """Blocks have no phases, so those are empty."""
        return coefficients.real[..., 0, 0, :0], nearest_unitary(coefficients, self.symmetric)

    def setting(self, values: Tensor) -> Tensor:
        if values.ndim == 2:
            return self._embedded(self.alone.setting(values))
        if values.ndim == 3 and (outside := largest(self._outside(values.detach()))) > SLACK:
            raise InputError(
                f"Theta has entries of up to {outside:.2g} outside its blocks; see Surface.project"
            )
        return self._blocks(values) + 0j

    def project(self, matrices: Tensor) -> Tensor:
        are_square = matrices.ndim >= 3 and matrices.shape[-2] == matrices.shape[-1]
        are_whole = matrices.ndim == 3
        if are_whole:
            self.check_size(matrices.shape[-1])
        if not (are_square and (are_whole or self.group in (None, matrices.shape[-1]))):
            raise InputError(
                f"{self.label} take (n, M/group, group, group) blocks or (n, M, M) matrices, "
                f"not the shape {tuple(matrices.shape)}"
            )
        return self.snap(as_complex(self._blocks(matrices)))[1]

    def arrange(self, values: Tensor, M: int) -> Tensor | None:
        if M > 1 and values.shape[1:] in self.shapes(M):
            return values
        return self.alone.arrange(values, M)

    def read(self, arranged: Tensor, M: int) -> tuple[Tensor, Problems]:
        if arranged.ndim == 2:
            coefficients, problems = self.alone.read(arranged, M)
            return self._embedded(coefficients), problems
        finite = arranged.isfinite().flatten(1).all(1)
        blocks = self._blocks(arranged) + 0j
        identity = torch.eye(blocks.shape[3], device=blocks.device)
        faults = {}
        if arranged.ndim == 3:
            faults["the answer misses being zero outside its blocks"] = self._outside(arranged)[:, None]
        faults["the answer misses being unitary"] = blocks.mH @ blocks - identity
        if self.symmetric:
            faults["the answer misses being symmetric"] = blocks - blocks.mT
        return self.snap(blocks)[1], with_amounts(finite, faults)

    def _embedded(self, diagonal: Tensor) -> Tensor:
        self.check_size(diagonal.shape[-1])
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
