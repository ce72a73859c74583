"""Elements that transmit and reflect at once (STAR). Each has two coefficients, t and r."""

import math

import torch
from torch import Tensor

from irsbench.circle import normalize, phasor, squared, unit
from irsbench.problem.elements.base import Elements, Problems
from irsbench.problem.elements.circle import Circle
from irsbench.problem.elements.parametrisation import Parametrisation
from irsbench.problem.elements.projection import ByProjection
from irsbench.problem.elements.vectors import with_amounts
from irsbench.problem.tensors import as_complex
from irsbench.support.errors import InputError

PROTOCOLS = ("split", "coupled", "switch", "halves")
EVEN = math.sqrt(0.5)


class Split(Elements):
    """Under one of the `PROTOCOLS`. M phases stand for an even split, or else for the two halves."""

    kind = "split"
    shaped_answers = "coefficients"
    answers = "(M, 2) complex coefficients for each instance: t, and then r"
    in_matlab = "In `phases`, save the complex M x 2 matrix [t r] of a STAR surface for each instance."

    def __init__(self, label: str, protocol: str) -> None:
        super().__init__(label)
        self.protocol = protocol

    def shape(self, M: int) -> tuple[int, ...]:
        return M, 2

    def parametrisation(self, M: int, device: torch.device) -> Parametrisation:
        return ByProjection(self, M, device)

    def for_pilots(self) -> tuple[Elements, float]:
        if self.protocol != "split":
            raise InputError(f"pilots need the same pattern on both sides, which {self.label} cannot set")
        return Circle(), EVEN

    def mapped(self, phases: Tensor) -> Tensor:
        turns = phasor(phases)
        if self.protocol in ("split", "coupled"):
            return EVEN * torch.stack([1j * turns, turns], dim=-1)
        return turns[..., None] * _halves(phases.shape[-1], phases.device)

    def snap(self, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        """They have no phases of their own, so those are empty."""
        t, r = coefficients.unbind(-1)
        if self.protocol == "split":
            nearest = normalize(coefficients.where((coefficients != 0).any(-1, keepdim=True), 1))
        elif self.protocol == "coupled":  # t + r and t − r have the modulus 1
            nearest = from_two_phases(unit(t + r), unit(t - r))
        elif self.protocol == "switch":
            transmits = squared(t) > squared(r)
            nearest = unit(coefficients) * torch.stack([transmits, ~transmits], dim=-1)
        else:
            nearest = unit(coefficients) * _halves(t.shape[-1], t.device)
        return t.real[..., :0], nearest

    def project(self, matrices: Tensor) -> Tensor:
        if matrices.ndim < 2 or matrices.shape[-1] != 2:
            raise InputError(f"a STAR surface takes (n, M, 2) numbers, not the shape {tuple(matrices.shape)}")
        return self.snap(as_complex(matrices))[1]

    def arrange(self, values: Tensor, M: int) -> Tensor | None:
        """Phases alone would say nothing of the split."""
        long_axes = (M, 2) if M > 1 else (2,)
        if values.shape[1:] != long_axes:
            return None
        return values.reshape(len(values), M, 2)

    def read(self, arranged: Tensor, M: int) -> tuple[Tensor, Problems]:
        given = self.setting(arranged)
        t, r = given.unbind(2)
        faults = {"the answer misses |t|² + |r|² = 1": squared(given).sum(2) - 1}
        if self.protocol == "coupled":
            faults["the answer misses the coupled phases Re(t r*) = 0"] = (t * r.conj()).real
        elif self.protocol == "switch":
            faults["the answer misses the switching t r = 0"] = t * r
        elif self.protocol == "halves":
            faults["the answer misses the two halves"] = given * ~_halves(M, given.device)
        return self.snap(given)[1], with_amounts(arranged.isfinite().flatten(1).all(1), faults)

    def swapped(self, arranged: Tensor) -> Tensor:
        return arranged.flip(2)


def from_two_phases(a: Tensor, b: Tensor) -> Tensor:
    """(..., 2) t = (a + b) / 2 and r = (a − b) / 2. Their phases are coupled if |a| = |b| = 1."""
    return torch.stack([a + b, a - b], dim=-1) / 2


def _halves(M: int, device: torch.device) -> Tensor:
    """(M, 2) bool: the first M // 2 elements transmit, and the others reflect."""
    transmits = torch.arange(M, device=device) < M // 2
    return torch.stack([transmits, ~transmits], dim=1)
