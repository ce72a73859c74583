"""What every kind of surface provides. The defaults are for a diagonal one, with a coefficient an element."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar

import torch
from torch import Tensor

from irsbench.circle import quantize, squared
from irsbench.problem.part import Part, default_name, parameter_names
from irsbench.problem.surfaces.charts import Chart, PhaseChart
from irsbench.problem.surfaces.hull import Hull
from irsbench.problem.surfaces.vectors import as_vectors, read_vectors
from irsbench.problem.tensors import Array, as_complex
from irsbench.support.devices import returned_to
from irsbench.support.errors import InputError
from irsbench.support.user_code import is_built_in

if TYPE_CHECKING:
    from irsbench.problem.channels import Channels
    from irsbench.problem.objectives.base import Objective

CURVE_POINTS = 2**14  # which puts a best point within 1e-7 of the curve's own
KINDS: dict[str, Any] = {}
"""irsbench's own kinds, by name."""


class Surface(Part):
    """What may be set on the surface. `Surface()` has ideal elements, which take any phase at unit modulus.

    `Surface.coupled` makes elements whose amplitude depends on the phase, and `Surface.connected` a
    beyond-diagonal surface. For elements of your own, derive from `Curve`.

    Args:
        states: 2 to 256 complex reflection coefficients, of which each element takes one.

    Raises:
        InputError: if there are too few or too many states, or one is not finite.

    Example:
        >>> ib.Surface([1, -0.8]).states.tolist()
        [(1+0j), (-0.8+0j)]
    """

    bits: int | None = None
    """On a curve, a phase must be a multiple of 2π / 2**bits."""
    ideal: ClassVar[bool] = False
    """Whether every coefficient has modulus 1, with or without bits."""
    lossless: ClassVar[bool] = False
    """Whether Θ is unitary in every setting."""
    diagonal: ClassVar[bool] = True
    """Whether each element has one coefficient of its own."""
    answers: ClassVar[str] = (
        "M phases for each instance, as radians, coefficients or a diagonal matrix, perhaps with a last "
        "entry for the direct link"
    )
    """What a method may return, in words."""

    def __new__(cls, states: Any = None, *_: Any, **__: Any) -> Surface:
        if cls is not Surface:
            return super().__new__(cls)
        made: Surface = super().__new__(KINDS["ideal" if states is None else "states"])
        return made

    def __init__(self, states: Array | None = None) -> None:
        """Each kind has its own."""

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            cls.name = default_name(cls)
        if is_built_in(cls):
            KINDS[cls.name] = cls
            return
        cls.ideal = cls.lossless = False
        if "cover" not in vars(cls):  # an inherited one would be that of another curve
            cls.cover = Surface.cover  # type: ignore[method-assign]

    @staticmethod
    def coupled(beta_min: float = 0.2, alpha: float = 1.6, phi: float = 0.43 * math.pi) -> Surface:
        """The practical phase shift model of Abeywickrama, Zhang, Wu and Yuen (2020).

        At the phase θ, the amplitude is (1 − β_min) · ((sin(θ − φ) + 1) / 2)^α + β_min.

        Args:
            beta_min: the lowest amplitude, linear.
            alpha: the steepness of the curve.
            phi: its shift, in radians.

        Example:
            >>> ib.Surface.coupled(beta_min=0.5, phi=0).with_bits(2).states.abs().min().item()
            0.5
        """
        surface: Surface = KINDS["coupled"](beta_min, alpha, phi)
        return surface

    @staticmethod
    def connected(group: int | None = 4, symmetric: bool = False) -> Surface:
        """A beyond-diagonal surface. Its elements are wired in groups, so Θ is made of unitary blocks.

        Args:
            group: the number of elements in a group, which must divide M. None joins them all, and 1 gives
                the ideal diagonal surface.
            symmetric: whether each block must also be symmetric, as it is in a reciprocal circuit.

        Example:
            >>> ib.Surface.connected(group=4).shape(M=32)
            (8, 4, 4)
        """
        surface: Surface = KINDS["connected"](group, symmetric)
        return surface

    @staticmethod
    def described(description: Mapping[str, Any]) -> Surface:
        """The inverse of `describe`, for irsbench's own kinds."""
        if "states" in description:
            return Surface([complex(*state) for state in description["states"]])
        if not description:
            return Surface()
        for kind in KINDS.values():
            if description.keys() <= set(parameter_names(kind)):
                surface: Surface = kind(**description)
                return surface
        raise InputError(f"no surface has the parameters {', '.join(description)}")

    def describe(self) -> dict[str, Any]:
        """Plain data that tells it from any other surface, but for the bits. Empty for ideal elements."""
        return self._own_code() or self.parameters()

    @property
    def label(self) -> str:
        """Its name in reports, without the bits."""
        values = [f"{x:.3g}" if isinstance(x, float) else str(x) for x in self.parameters().values()]
        return f"{self.name}({', '.join(values)})" if values else self.name

    def solver(self, objective: Objective) -> str | None:
        """The class that proves bounds for that objective, as `MODULE:NAME`; None if no bound is known."""
        covered = self.states is not None or self.cover(4) is not None
        return objective.solver if covered and self.linear else None

    @property
    def linear(self) -> bool:
        """Whether H is the usual one, which is linear in the coefficients. Every bound assumes that."""
        return is_built_in(next(kind for kind in type(self).__mro__ if "effective" in vars(kind)))

    def with_bits(self, bits: int | None) -> Surface:
        """The same elements with another phase resolution."""
        if bits is not None:
            raise InputError(f"bits do not apply to a surface with {self._without_bits}")
        return self

    _without_bits: ClassVar[str] = "a list of states"

    # What an element can do. These methods take and return tensors of any shape, entry by entry.

    @property
    def curve(self) -> Surface | None:
        """The surface itself if a phase sets an element's coefficient, and otherwise None."""
        return None

    @property
    def states(self) -> Tensor | None:
        """(Q,) complex128 on the CPU; None if an element can be set continuously."""
        return None

    @property
    def hull(self) -> Hull:
        """The convex hull of the states, or of many points of the curve."""
        return _hull(self)

    def cover(self, count: int) -> tuple[Tensor, float] | None:
        """About `count` points on the CPU, and a distance: no coefficient is further from their convex hull.

        Proved bounds rest on this. With None, no bound is known.
        """
        return None

    def coefficients(self, phases: Tensor) -> Tensor:
        """The complex coefficients that phases in radians set. On a curve they are differentiable."""
        raise NotImplementedError

    def snap(self, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        """The phases and the coefficients of the allowed settings that are nearest, or on a curve in line."""
        raise NotImplementedError

    def mapped(self, phases: Tensor) -> Tensor:
        """The coefficients that a design for ideal elements gets on this surface."""
        raise NotImplementedError

    def check(self, values: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
        """The exact coefficients that radians or coefficients mean; and by reason, where they are wrong."""
        raise NotImplementedError

    def tangents(self, phases: Tensor) -> tuple[Tensor, Tensor]:
        """Coefficients that follow the phases smoothly, for a local search, and their derivatives."""
        raise NotImplementedError

    def are_coefficients(self, values: Tensor) -> Tensor:
        """Where a real number is a coefficient that an element can have."""
        return ~torch.stack(list(self.check(values + 0j)[1].values())).any(0)

    def variables(self, coefficients: Tensor) -> Tensor:
        """The phases at which `tangents` is at, or near, some allowed coefficients."""
        return self.snap(coefficients)[0]

    def answer(self, coefficients: Tensor) -> Tensor:
        """What a method returns for some allowed coefficients."""
        return coefficients

    # The whole surface.

    @property
    def elements(self) -> Surface:
        """The diagonal surface whose settings are allowed on this one."""
        return self

    def shape(self, M: int) -> tuple[int, ...]:
        """That of one instance's coefficients."""
        return (M,)

    def shapes(self, M: int) -> list[tuple[int, ...]]:
        """All that `setting` takes."""
        return [(M,), (M, 1, 1)]

    def random(self, n: int, M: int, generator: torch.Generator) -> Tensor:
        """n independent uniform answers, in double precision on the CPU."""
        turns = torch.rand(n, M, generator=generator, dtype=torch.float64, device="cpu")
        return quantize(math.tau * (turns - 0.5), self.bits)

    def check_links(self, M: int, separate: bool = True) -> None:
        """Refuse a size that it cannot have, or cascaded channels if it needs G and h_r."""

    def setting(self, values: Tensor) -> Tensor:
        """The coefficients that (n, ...) radians or coefficients stand for, unchecked and differentiable."""
        return values.flatten(1) if values.is_complex() else self.coefficients(values.flatten(1))

    def project(self, matrices: Tensor) -> Tensor:
        """Map any complex numbers onto the surface, as the last layer of a network.

        Args:
            matrices: for a connected surface, (n, M/group, group, group) blocks or (n, M, M) matrices.
                For a diagonal surface, a number for each element.

        Returns:
            The nearest allowed blocks, or coefficients. On a continuous surface they are differentiable.

        Example:
            >>> blocks = ib.Surface.connected(2).project(torch.tensor([[[[3j, 0], [0, 0.5]]]]))
            >>> blocks[0, 0].diagonal().tolist()
            [1j, (1+0j)]
        """
        return self.snap(as_complex(matrices))[1]

    def arrange(self, values: Tensor, M: int) -> Tensor | None:
        """An (n, ...) answer, with no further axis of size 1, in a shape for `read`; None if it has none."""
        return as_vectors(values, M)

    def read(self, arranged: Tensor, M: int) -> tuple[Tensor, dict[str, Tensor]]:
        """The exact coefficients that an answer means, and by reason the (n,) instances that fail."""
        return read_vectors(self, arranged, M)

    def effective(self, channels: Channels, coefficients: Tensor) -> Tensor:
        """The effective channels H (n, K, Nt) of (n, M) coefficients."""
        # The two hops are multiplied first: either one may be subnormal where their product is not.
        rows = channels.to(dtype=coefficients.dtype).rows()
        return (coefficients[:, None, None] @ rows[:, :, :-1])[:, :, 0] + rows[:, :, -1]

    def chart(self, channels: Channels) -> Chart:
        """How a local search moves this surface, for some channels."""
        return PhaseChart(channels)

    def __repr__(self) -> str:
        return f"Surface({self.label}, bits={self.bits})" if self.bits else f"Surface({self.label})"


def grid(count: int) -> Tensor:
    """So many evenly spaced phases, on the CPU."""
    return torch.arange(count, dtype=torch.float64, device="cpu") * (math.tau / count)


def nearest_point(values: Tensor, points: Tensor) -> Tensor:
    """The position of the nearest point to each value."""
    pieces = values.flatten().split(2**20 // len(points))
    points = returned_to(values.device, points)
    return torch.cat([squared(piece[:, None] - points).argmin(1) for piece in pieces]).reshape(values.shape)


@cache
def _hull(surface: Surface) -> Hull:
    states = surface.states
    return Hull((surface.coefficients(grid(CURVE_POINTS)) if states is None else states).tolist())
