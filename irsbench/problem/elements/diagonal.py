"""Elements with one coefficient each, and those of them that one phase moves."""

import math
from abc import abstractmethod

import torch
from torch import Tensor

from irsbench.problem.elements.base import Elements, Problems
from irsbench.problem.elements.parametrisation import Parametrisation
from irsbench.problem.elements.vectors import NOT_FINITE, as_vectors
from irsbench.support.randomness import Draws


class Diagonal(Elements):
    """An answer is a vector of phases or of coefficients."""

    answers = (
        "M phases for each instance, as radians, coefficients or a diagonal matrix, perhaps with a last "
        "entry for the direct link"
    )
    diagonal = True

    def shape(self, M: int) -> tuple[int, ...]:
        return (M,)

    def shapes(self, M: int) -> list[tuple[int, ...]]:
        return [(M,), (M, 1, 1)]

    def action_count(self, M: int) -> int:
        return M

    def from_actions(self, actions: Tensor, M: int) -> Tensor:
        return self.mapped(math.pi * actions)

    def setting(self, values: Tensor) -> Tensor:
        if values.is_complex():
            return values.flatten(1)
        return self.coefficients(values.flatten(1))

    def smooth_setting(self, values: Tensor) -> Tensor:
        if values.is_complex():
            return values
        are_coefficients = self.are_coefficients(values.detach()).all(1, keepdim=True)
        return torch.where(are_coefficients, values + 0j, self._smooth(values))

    def arrange(self, values: Tensor, M: int) -> Tensor | None:
        return as_vectors(values, M)

    def read(self, arranged: Tensor, M: int) -> tuple[Tensor, Problems]:
        """A last entry is that of the direct link.

        Real numbers are radians, unless an instance's are all coefficients that an element can have, such as
        ±1. MATLAB stores those with no imaginary part.
        """
        own = arranged[:, :M]
        last = arranged[:, M:]  # which has no column if there is no such entry
        as_coefficients = own / last if last.shape[1] else own
        coefficients, problems = self.check(as_coefficients + 0j)
        if not arranged.is_complex():
            are_coefficients = self.are_coefficients(as_coefficients).all(1, keepdim=True)
            are_coefficients &= (last.abs() == 1).all(1, keepdim=True)
            from_radians, off = self.check(own - last.sum(1, keepdim=True))
            coefficients = torch.where(are_coefficients, coefficients, from_radians)
            problems = {reason: found & ~are_coefficients for reason, found in off.items()}
        finite = arranged.isfinite().all(1, keepdim=True) & coefficients.isfinite()
        problems = {NOT_FINITE: ~finite} | problems
        return coefficients, {reason: found.any(1) for reason, found in problems.items()}

    def _smooth(self, phases: Tensor) -> Tensor:
        return self.mapped(phases)


class Phased(Diagonal):
    """One phase moves each element, along a curve or among a list of states."""

    @abstractmethod
    def tangents(self, phases: Tensor) -> tuple[Tensor, Tensor]:
        """Coefficients that follow the phases smoothly, for a local search, and their derivatives."""

    def variables(self, coefficients: Tensor) -> Tensor:
        """The phases at which `tangents` is at, or near, some allowed coefficients."""
        return self.snap(coefficients)[0]

    def best_response(self, z: Tensor) -> Tensor:
        """For the rows' responses z (..., M+1), the allowed u = [conj(s), t] that maximise Re(conj(u) z)."""
        return torch.nn.functional.pad(self.hull.best(z[..., :-1]).conj(), (0, 1), value=1.0)

    def parametrisation(self, M: int, device: torch.device) -> Parametrisation:
        return ByPhases(self, M, device)

    def _smooth(self, phases: Tensor) -> Tensor:
        return self.tangents(phases)[0]


class ByPhases(Parametrisation):
    """The variables are the M phases."""

    centre = math.pi

    def __init__(self, elements: Phased, M: int, device: torch.device) -> None:
        self._elements = elements
        self._M = M
        if (states := elements.states) is not None:
            self.choices = states.to(device)[None, :, None]

    def random(self, draws: Draws, count: int) -> Tensor:
        return math.tau * draws.uniform("phases", count, self._M)[0]

    def variables(self, coefficients: Tensor) -> Tensor:
        return self._elements.variables(coefficients)

    def coefficients(self, variables: Tensor) -> Tensor:
        return self._elements.mapped(variables)

    def smooth(self, variables: Tensor) -> Tensor:
        return self._elements.tangents(variables)[0]
