"""The public face of a surface, and the one function that finds its elements and its physics."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from torch import Tensor

from irsbench.problem import released_keys
from irsbench.problem.elements.base import Elements
from irsbench.problem.elements.own import Projected, ProjectedDiagonal
from irsbench.problem.part import (
    BUILT_IN,
    Part,
    built_in,
    built_in_parent,
    is_text,
    parameter_names,
    refuse_hiding_fields,
    replaces,
)
from irsbench.problem.physics.base import Physics
from irsbench.problem.physics.cascade import Cascade
from irsbench.problem.physics.own import OwnPhysics
from irsbench.problem.released_members import forward
from irsbench.problem.tensors import Array
from irsbench.support.errors import InputError

UNNAMED_KINDS = ("ideal", "coupled", "connected")  # whose released keys and files hold only their parameters


@built_in
class Surface(Part):
    """What may be set on the surface. `Surface()` has ideal elements, which take any phase at unit modulus.

    `Surface.coupled` makes elements whose amplitude depends on the phase, and `Surface.connected` a
    beyond-diagonal surface.

    For a surface of your own, derive a frozen dataclass. Only `project` is required. Define `effective` too
    if H is not the usual one, and `shape` if an element has several coefficients. For an amplitude that
    depends on the phase, derive from `Curve`.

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

    _without_bits: ClassVar[str] = "its own project; round there, or derive it from ib.Curve"

    def __new__(cls, states: Any = None, *_: Any, **__: Any) -> Surface:
        if cls is not Surface:
            return super().__new__(cls)
        made: Surface = super().__new__(kind_named("ideal" if states is None else "states"))
        return made

    def __init__(self, states: Array | None = None) -> None:
        """`__new__` has chosen a subclass, whose own `__init__` runs."""

    # What a user's class defines.

    def project(self, matrices: Tensor) -> Tensor:
        """Map any complex numbers onto the surface, as the last layer of a network.

        A surface of your own must define it. It must leave an allowed setting as it is.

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
        if built_in_parent(type(self)) is Surface:
            raise InputError(f"the surface {self.name} must define project(self, numbers)")
        return parts_of(self).elements.project(matrices)

    def effective(self, channels: Any, coefficients: Tensor) -> Tensor:
        """The effective channels H (n, K, Nt) of some `Channels` at (n, M) coefficients.

        Replace it if H is not h_rᴴ Θ G + hᴴ. It must be differentiable in the coefficients. For one user it
        may return (n, Nt).
        """
        physics = parts_of(self).physics
        if isinstance(physics, OwnPhysics):  # whose own method has called this one
            physics = physics.usual
        return physics.effective(channels, coefficients)

    def shape(self, M: int) -> tuple[int, ...]:
        """The shape of one instance's coefficients. The first axis runs over the elements or the groups.

        Replace it, and `effective` too, if an element has several coefficients.
        """
        if built_in_parent(type(self)) is Surface:
            return (M,)
        return parts_of(self).elements.shape(M)

    def cover(self, count: int) -> tuple[Tensor, float] | None:
        """About `count` points on the CPU, and a distance: no coefficient is further from their convex hull.

        A `Curve` that defines it gets proved bounds. With None, no bound is known.
        """
        return None

    # The built-in surfaces.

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
        surface: Surface = kind_named("coupled")(beta_min, alpha, phi)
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
        surface: Surface = kind_named("connected")(group, symmetric)
        return surface

    @staticmethod
    def star(protocol: str = "split", behind: Sequence[int] | None = None) -> Surface:
        """A surface that transmits and reflects at once (STAR). An answer is (n, M, 2): t, and then r.

        Each element has `|t|² + |r|² = 1`. A user behind the surface sees t, and any other sees r.

        Args:
            protocol: `split` for energy splitting; `coupled` for phases that differ by a quarter turn;
                `switch` for elements that only transmit or only reflect; or `halves`, in which the first half
                of the elements transmits and the second reflects.
            behind: the users that t serves, counted from 0. By default they are the first K // 2.

        Example:
            >>> ib.Surface.star("switch").project(torch.tensor([[[2j, 1.0]]])).tolist()
            [[[1j, 0j]]]
        """
        surface: Surface = kind_named("star")(protocol, behind)
        return surface

    @staticmethod
    def multiport(
        S: Array | None = None,
        *,
        impedances: Array | None = None,
        reference: float = 50.0,
        bits: int | None = None,
        states: Array | None = None,
    ) -> Surface:
        """Elements with mutual coupling: H = h_rᴴ (Θ⁻¹ − S)⁻¹ G + hᴴ, where Θ holds the loads' coefficients.

        This is not `Surface.coupled`, whose elements act alone.

        Args:
            S: the M × M scattering matrix between the elements' ports. It must be passive.
            impedances: their impedance matrix in Ω, in place of S.
            reference: the reference impedance in Ω, for `impedances`.
            bits: the resolution of the loads' phases; None for continuous ones.
            states: the loads' reflection coefficients, in place of phases.

        Example:
            >>> surface = ib.Surface.multiport([[0.5]])
            >>> ib.gain(ib.Channels([[1.0]], [1.0], surface=surface), [0.0]).tolist()  # 1 / (1 − 0.5)²
            [4.0]
        """
        surface: Surface = kind_named("multiport")._of(
            S, impedances, reference, Surface(states).with_bits(bits)
        )
        return surface

    @staticmethod
    def dipoles(
        spacing: float = 0.5, columns: int = 8, resistance: float = 50.0, states: Array | None = None
    ) -> Surface:
        """A `multiport` of thin dipoles, a quarter of a wavelength long, for any M. The reference is 50 Ω.

        Args:
            spacing: of the grid, in wavelengths.
            columns: the number of dipoles that stand side by side in a row.
            resistance: a dipole's own resistance in Ω. About 13.45 Ω of it is radiation, and the rest loss.
            states: the loads' reflection coefficients. By default they take any phase.

        Example:
            >>> ib.Surface.dipoles(spacing=0.25).with_bits(1).states.real.tolist()
            [1.0, -1.0]
        """
        surface: Surface = kind_named("dipoles")(spacing, columns, resistance).with_loads(Surface(states))
        return surface

    # What any surface says of itself.

    @property
    def states(self) -> Tensor | None:
        """(Q,) complex128 on the CPU; None if an element can be set continuously."""
        return parts_of(self).elements.states

    @property
    def curve(self) -> Surface | None:
        """The surface itself if a phase sets an element's coefficient, and otherwise None."""
        return None

    def with_bits(self, bits: int | None) -> Surface:
        """The same elements with another phase resolution."""
        if bits is not None:
            raise InputError(f"bits do not apply to a surface with {self._without_bits}")
        return self

    @property
    def label(self) -> str:
        """Its name in reports, without the bits."""
        values = []
        for value in self.parameters().values():
            if isinstance(value, float):
                values.append(f"{value:.3g}")
            elif not getattr(value, "ndim", 0):  # an array is too long for a label
                values.append(str(value))
        return f"{self.name}({', '.join(values)})" if values else self.name

    def describe(self) -> dict[str, Any]:
        """Plain data that tells it from any other surface, but for the bits. Empty for ideal elements."""
        return self._own_code() or self._description()

    @staticmethod
    def described(description: Mapping[str, Any]) -> Surface:
        """The inverse of `describe`, for irsbench's own kinds."""
        parameters = dict(description)
        kind: type[Surface]
        if "states" in parameters:
            kind = kind_named("states")
        elif "kind" in parameters:
            kind = kind_named(parameters.pop("kind"))
        else:
            unnamed = map(kind_named, UNNAMED_KINDS)
            fitting = [each for each in unnamed if parameters.keys() <= set(parameter_names(each))]
            if not fitting:
                raise InputError(f"no surface has the parameters {', '.join(parameters)}")
            kind = fitting[0]
        return kind._from_description(parameters)

    def __repr__(self) -> str:
        return f"Surface({self.label}, bits={self.bits})" if self.bits else f"Surface({self.label})"

    # What a built-in kind defines.

    def _physics(self) -> Physics:
        """Its model of H, which holds its elements. Here they are those of a user's `project`."""
        kind = Projected if replaces(type(self), "shape") else ProjectedDiagonal
        return Cascade(kind(self.name, self.bits, self.project, self.shape))

    def _description(self) -> dict[str, Any]:
        if self.name in UNNAMED_KINDS:
            return self.parameters()
        return {"kind": self.name} | self.parameters()

    @classmethod
    def _from_description(cls, parameters: Mapping[str, Any]) -> Surface:
        return cls(**parameters)

    @classmethod
    def _released_members(cls) -> dict[str, Any]:
        return released_keys.of_surface(cls)


class Parts(NamedTuple):
    """What may be set on a surface, and how H follows from that."""

    elements: Elements
    physics: Physics


def parts_of(surface: Surface) -> Parts:
    """A surface's class is looked at here alone, and only once."""
    parts: Parts | None = getattr(surface, "_recognised", None)
    if parts is None:
        parts = _recognise(surface)
        object.__setattr__(surface, "_recognised", parts)
    return parts


def _recognise(surface: Surface) -> Parts:
    """A built-in parent supplies whatever the class does not replace."""
    kind = type(surface)
    parent = built_in_parent(kind)
    settings = {"name": is_text, "label": is_text, "bits": _is_resolution, "curve": lambda _: True}
    refuse_hiding_fields(surface, settings)
    for hook in ("project", "shape"):
        if parent is not Surface and replaces(kind, hook):
            raise InputError(
                f"{kind.__name__} derives from {parent.__name__}, and so cannot have its own {hook}; "
                "derive it from ib.Surface"
            )
    physics = surface._physics()
    if replaces(kind, "effective"):
        physics = OwnPhysics(physics, surface.name, surface.effective)
    elif replaces(kind, "shape") and len(surface.shape(1)) > 1:
        raise InputError(f"the surface {surface.name} has its own shape, so it must define effective")
    return Parts(physics.elements, physics)


def _is_resolution(bits: object) -> bool:
    return bits is None or isinstance(bits, int)


def kind_named(name: str) -> Any:
    """The built-in class of that name."""
    kind = BUILT_IN[name]
    if not issubclass(kind, Surface):
        raise KeyError(name)
    return kind


forward(
    Surface,
    "are_coefficients check coefficients hull mapped random snap",
    lambda surface: parts_of(surface).elements,
    lambda _: Elements,
)
forward(Surface, "ideal", lambda surface: parts_of(surface).physics, lambda _: Physics)
