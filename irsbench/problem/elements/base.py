"""What every kind of element provides."""

import math
from abc import ABC, abstractmethod
from functools import cached_property, lru_cache
from typing import ClassVar

import torch
from torch import Tensor

from irsbench.circle import normalize, phasor, squared, unit
from irsbench.numerics.constants import SLACK
from irsbench.problem.elements.hull import Hull
from irsbench.problem.elements.parametrisation import Parametrisation
from irsbench.problem.elements.vectors import NOT_FINITE, as_vectors
from irsbench.problem.tensors import as_complex
from irsbench.support.devices import returned_to

CURVE_POINTS = 2**14  # which puts a best point within 1e-7 of the curve's own

Problems = dict[str, Tensor]
"""By reason, a mask of what is wrong for that reason."""


class Elements(ABC):
    """What may be set on a surface. A setting is a tensor of complex coefficients, in `shape`.

    A kind must say what that shape is, which allowed setting is nearest to any numbers, and how a search
    moves. The defaults do the rest, for elements that have several coefficients each.
    """

    kind: ClassVar[str]
    """Its name in a stored board."""
    answers: ClassVar[str] = "the coefficients for each instance in the surface's own shape, or M phases"
    """What a method may return, in words."""
    shaped_answers: ClassVar[str] = "matrices"
    """What an answer with several axes is called."""
    in_matlab: ClassVar[str] = ""
    """For an export, how its answers differ from the usual ones."""
    diagonal: ClassVar[bool] = False
    """Whether each element has one coefficient of its own."""
    ideal: ClassVar[bool] = False
    """Whether every coefficient has modulus 1, with or without bits."""
    lossless: ClassVar[bool] = False
    """Whether Θ is unitary in every setting."""

    def __init__(self, label: str, bits: int | None = None) -> None:
        self.label = label
        """That of the surface, for messages."""
        self.bits = bits

    @abstractmethod
    def shape(self, M: int) -> tuple[int, ...]:
        """That of one instance's coefficients. The first axis runs over the elements or the groups."""

    @abstractmethod
    def snap(self, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        """The phases and the coefficients of the allowed settings that are nearest, or on a curve in line.

        The phases are empty where the elements have none of their own.
        """

    @abstractmethod
    def parametrisation(self, M: int, device: torch.device) -> Parametrisation:
        """How a local search moves them, under any physics."""

    # What one element can do.

    @property
    def states(self) -> Tensor | None:
        """(Q,) complex128 on the CPU; None if an element can be set continuously."""
        return None

    def cover(self, count: int) -> tuple[Tensor, float] | None:
        """As `Surface.cover`."""
        return None

    @cached_property
    def hull(self) -> Hull:
        """The convex hull of the states, or of many points of the curve."""
        points = self.states
        if points is None:
            points = self.coefficients(grid(CURVE_POINTS))
        return _hull(tuple(points.tolist()))

    @property
    def alone(self) -> "Elements":
        """What the elements can do where any wiring between them is unused."""
        return self

    def for_pilots(self) -> tuple["Elements", float]:
        """While pilots are sent, every row of H sees a pattern of these elements, times this amplitude."""
        return self, 1.0

    # From phases to coefficients, and back to an answer.

    def mapped(self, phases: Tensor) -> Tensor:
        """The coefficients that a design for ideal elements gets here."""
        shape = self.shape(phases.shape[-1])
        # All the coefficients of an element get its phase.
        further_axes = [1] * len(shape[1:])
        numbers = phasor(phases).reshape(-1, shape[0], *further_axes).expand(-1, *shape)
        return self.snap(numbers)[1].reshape(*phases.shape[:-1], *shape)

    def coefficients(self, phases: Tensor) -> Tensor:
        """The complex coefficients that phases in radians set. On a curve they are differentiable."""
        return self.mapped(phases)

    def project(self, numbers: Tensor) -> Tensor:
        """As `Surface.project`."""
        return self.snap(as_complex(numbers))[1]

    def answer(self, coefficients: Tensor) -> Tensor:
        """What a method returns for some allowed coefficients."""
        return coefficients

    def random(self, n: int, M: int, generator: torch.Generator) -> Tensor:
        """n independent uniform answers, in double precision on the CPU."""
        shape = n, *self.shape(M)
        return self.snap(torch.randn(shape, generator=generator, dtype=torch.complex128, device="cpu"))[1]

    def aligned(self, responses: Tensor) -> Tensor:
        """The answer that adds most along a beam, from the (n, M+1) responses of the rows to that beam."""
        z = normalize(responses)
        return self.answer(self.hull.sweep(z[:, :-1], z[:, -1]))

    def action_count(self, M: int) -> int:
        """The number of an agent's real actions that make one setting."""
        return 2 * math.prod(self.shape(M))

    def from_actions(self, actions: Tensor, M: int) -> Tensor:
        """The coefficients for an agent's (n, ·) actions, each from −1 to 1."""
        real, imag = actions.unflatten(1, (2, *self.shape(M))).unbind(1)
        return self.project(torch.complex(real, imag))

    # Reading what a user gives.

    def shapes(self, M: int) -> list[tuple[int, ...]]:
        """The shapes in which one instance's setting may be given."""
        return [self.shape(M), (M,)]

    def setting(self, values: Tensor) -> Tensor:
        """The coefficients that (n, ...) radians or coefficients stand for, unchecked and differentiable."""
        if values.ndim > 2:
            return as_complex(values)
        if values.is_complex():
            return self.mapped(values.angle())
        return self.mapped(values)

    def smooth_setting(self, values: Tensor) -> Tensor:
        """As `setting`, for values that `read` has allowed. It has a gradient even on discrete states."""
        return self.setting(values)

    def arrange(self, values: Tensor, M: int) -> Tensor | None:
        """An (n, ...) answer, with no further axis of size 1, in a shape for `read`; None if it has none."""
        if values.shape[1:] == tuple(size for size in self.shape(M) if size > 1):
            return values.reshape(len(values), *self.shape(M))
        vectors = as_vectors(values, M)
        if vectors is None or vectors.shape[1] != M:
            return None
        return vectors

    def read(self, arranged: Tensor, M: int) -> tuple[Tensor, Problems]:
        """The exact coefficients that an answer means, and the (n,) instances that fail."""
        coefficients, problems = self.check(self.setting(arranged))
        problems = {NOT_FINITE: ~arranged.isfinite()} | problems
        return coefficients, {reason: found.flatten(1).any(1) for reason, found in problems.items()}

    def check(self, values: Tensor) -> tuple[Tensor, Problems]:
        """The exact coefficients that radians or coefficients mean, and the entries that are wrong."""
        if values.is_complex():
            exact = self.snap(values)[1]
            allowed = (values - exact).abs() <= SLACK  # which is false where `project` divides by 0
            return exact, {f"a coefficient is off the surface ({self.label})": ~allowed}
        exact = self.mapped(values)
        reason = "no coefficient has that phase; wrap a continuous method in `rounded`"
        return exact, {reason: (unit(exact) - phasor(values)).abs() > SLACK}

    def are_coefficients(self, values: Tensor) -> Tensor:
        """Where a real number stands for a coefficient that an element can have, and not for a phase.

        Where amplitudes are free, every small phase is such a coefficient too. There only ±1 counts as one.
        """

        def allowed(numbers: Tensor) -> Tensor:
            return ~torch.stack(list(self.check(numbers)[1].values())).any(0)

        inside_an_area = allowed(values + 0.05j * values.abs().clamp(min=1))
        return allowed(values + 0j) & (~inside_an_area | (values.abs() == 1))

    def swapped(self, arranged: Tensor) -> Tensor | None:
        """An answer with each element's coefficients in the other order; None if that is no likely slip."""
        return None


def grid(count: int) -> Tensor:
    """So many evenly spaced phases, on the CPU."""
    return torch.arange(count, dtype=torch.float64, device="cpu") * (math.tau / count)


def nearest_point(values: Tensor, points: Tensor) -> Tensor:
    """The position of the nearest point to each value."""
    pieces = values.flatten().split(2**20 // len(points))
    points = returned_to(values.device, points)
    return torch.cat([squared(piece[:, None] - points).argmin(1) for piece in pieces]).reshape(values.shape)


@lru_cache(maxsize=32)
def _hull(points: tuple[complex, ...]) -> Hull:
    return Hull(list(points))
