"""What every kind of surface provides. With `project` alone, the defaults here do all the rest."""

from __future__ import annotations

import math
import weakref
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar

import torch
from torch import Tensor

from irsbench.circle import phasor, squared, unit
from irsbench.problem.objectives.base import SLACK, Objective
from irsbench.problem.part import Part, default_name, parameter_names
from irsbench.problem.surfaces.formula import Formula
from irsbench.problem.surfaces.hull import Hull
from irsbench.problem.surfaces.parametrisations import ByPhases, ByProjection, Parametrisation
from irsbench.problem.surfaces.vectors import NOT_FINITE, as_vectors, read_vectors
from irsbench.problem.tensors import Array, as_complex
from irsbench.support.devices import returned_to
from irsbench.support.errors import InputError
from irsbench.support.user_code import is_built_in, summary

if TYPE_CHECKING:
    from irsbench.problem.channels import Channels

CURVE_POINTS = 2**14  # which puts a best point within 1e-7 of the curve's own
RESONANCE = (
    "this setting meets a resonance of the lossless network, where H cannot be computed; add some loss"
)
KINDS: dict[str, Any] = {}
"""irsbench's own kinds, by name."""
UNNAMED_KINDS = ("ideal", "coupled", "connected")  # whose released keys and files hold only their parameters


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
    family: ClassVar[str] = "diagonal"
    """Which baselines are made for it: those for `diagonal`, `connected`, `star` or `multiport` surfaces."""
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
    in_matlab: ClassVar[str] = ""
    """For an export, how its model and its answers differ from the usual ones."""

    def __new__(cls, states: Any = None, *_: Any, **__: Any) -> Surface:
        if cls is not Surface:
            return super().__new__(cls)
        made: Surface = super().__new__(KINDS["ideal" if states is None else "states"])
        return made

    def __init__(self, states: Array | None = None) -> None:
        """`__new__` has chosen a subclass, whose own `__init__` runs."""

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            cls.name = default_name(cls)
        if is_built_in(cls):
            KINDS[cls.name] = cls
            return
        cls.ideal = False
        cls.lossless = False
        if "effective" in vars(cls):
            cls.in_matlab = "This surface has its own model of H, which takes the place of the usual product."
        if "shape" in vars(cls):
            cls.diagonal = False
            cls.answers = "the coefficients for each instance in the surface's own shape, or M phases"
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
        surface: Surface = KINDS["star"](protocol, behind)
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
        surface: Surface = KINDS["multiport"].of(S, impedances, reference, Surface(states).with_bits(bits))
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
        surface: Surface = KINDS["dipoles"](spacing, columns, resistance).with_loads(Surface(states))
        return surface

    @staticmethod
    def described(description: Mapping[str, Any]) -> Surface:
        """The inverse of `describe`, for irsbench's own kinds."""
        if "states" in description:
            return Surface([complex(*state) for state in description["states"]])
        if "kind" in description:
            parameters = dict(description)
            named: Surface = KINDS[parameters.pop("kind")].from_description(parameters)
            return named
        if not description:
            return Surface()
        for kind in map(KINDS.__getitem__, UNNAMED_KINDS):
            if description.keys() <= set(parameter_names(kind)):
                surface: Surface = kind(**description)
                return surface
        raise InputError(f"no surface has the parameters {', '.join(description)}")

    @classmethod
    def from_description(cls, parameters: Mapping[str, Any]) -> Surface:
        """A surface of this kind, from what `describe` gives beside the kind."""
        return cls(**parameters)

    def arrays(self, M: int) -> dict[str, Tensor]:
        """For other programs: its numbers, and the states of a discrete surface that is not ideal."""
        numbers = {name: value for name, value in self.parameters().items() if isinstance(value, int | float)}
        arrays = {
            name: torch.tensor([value], dtype=torch.float64, device="cpu") for name, value in numbers.items()
        }
        return arrays | ({} if self.states is None or self.ideal else {"states": self.states})

    def describe(self) -> dict[str, Any]:
        """Plain data that tells it from any other surface, but for the bits. Empty for ideal elements."""
        kind = {} if self.name in UNNAMED_KINDS else {"kind": self.name}
        return self._own_code() or kind | self.parameters()

    @property
    def label(self) -> str:
        """Its name in reports, without the bits."""
        brief = [x for x in self.parameters().values() if not getattr(x, "ndim", 0)]
        values = [f"{x:.3g}" if isinstance(x, float) else str(x) for x in brief]
        return f"{self.name}({', '.join(values)})" if values else self.name

    @property
    def linear(self) -> bool:
        """Whether H is linear in the coefficients, by a model that irsbench knows."""
        return is_built_in(next(kind for kind in type(self).__mro__ if "effective" in vars(kind)))

    @property
    def formula(self) -> Formula:
        """How it enters H, for a message."""
        if not self.linear:
            return Formula("T", note=f"the product through T stands for the `effective` of {self.name}")
        if self.ideal:
            return Formula("diag(exp(1j*theta))", "exp(1j*theta)")
        return Formula("diag(c)", note="c holds the elements' coefficients")

    def resonates(self, M: int) -> bool:
        """Whether H can be too sharp a resonance for float64. `effective` is then NaN, and never noise."""
        return False

    @property
    def by_phases(self) -> bool:
        """Whether one phase moves each element, as on a curve or among a list of states."""
        return type(self).tangents is not Surface.tangents

    def with_bits(self, bits: int | None) -> Surface:
        """The same elements with another phase resolution."""
        if bits is not None:
            raise InputError(f"bits do not apply to a surface with {self._without_bits}")
        return self

    _without_bits: ClassVar[str] = "its own project; round there, or derive it from ib.Curve"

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
        if id(self) not in _hulls:
            points = self.coefficients(grid(CURVE_POINTS)) if self.states is None else self.states
            _hulls[id(self)] = _hull(tuple(points.tolist()))
            weakref.finalize(self, _hulls.pop, id(self), None)
        return _hulls[id(self)]

    def cover(self, count: int) -> tuple[Tensor, float] | None:
        """About `count` points on the CPU, and a distance: no coefficient is further from their convex hull.

        Proved bounds rest on this. With None, no bound is known.
        """
        return None

    def coefficients(self, phases: Tensor) -> Tensor:
        """The complex coefficients that phases in radians set. On a curve they are differentiable."""
        return self.mapped(phases)

    def snap(self, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        """The phases and the coefficients of the allowed settings that are nearest, or on a curve in line."""
        allowed = self._from_user("project", coefficients.shape, coefficients).to(coefficients.dtype)
        return allowed.angle() if self.diagonal else allowed.real.flatten(1)[:, :0], allowed

    def mapped(self, phases: Tensor) -> Tensor:
        """The coefficients that a design for ideal elements gets on this surface."""
        shape = self.shape(phases.shape[-1])
        # All the coefficients of an element get its phase.
        numbers = phasor(phases).reshape(-1, shape[0], *[1] * len(shape[1:])).expand(-1, *shape)
        return self.snap(numbers)[1].reshape(*phases.shape[:-1], *shape)

    def check(self, values: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
        """The exact coefficients that radians or coefficients mean; and by reason, where they are wrong."""
        if values.is_complex():
            exact = self.snap(values)[1]
            allowed = (values - exact).abs() <= SLACK  # which is false where `project` divides by 0
            return exact, {f"a coefficient is off the surface ({self.label})": ~allowed}
        exact = self.mapped(values)
        reason = "no coefficient has that phase; wrap a continuous method in `rounded`"
        return exact, {reason: (unit(exact) - phasor(values)).abs() > SLACK}

    def tangents(self, phases: Tensor) -> tuple[Tensor, Tensor]:
        """Coefficients that follow the phases smoothly, for a local search, and their derivatives."""
        raise NotImplementedError

    def are_coefficients(self, values: Tensor) -> Tensor:
        """Where a real number stands for a coefficient that an element can have, and not for a phase.

        Where amplitudes are free, every small phase is such a coefficient too. There only ±1 counts as one.
        """

        def allowed(numbers: Tensor) -> Tensor:
            return ~torch.stack(list(self.check(numbers)[1].values())).any(0)

        inside_an_area = allowed(values + 0.05j * values.abs().clamp(min=1))
        return allowed(values + 0j) & (~inside_an_area | (values.abs() == 1))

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
        """The shape of one instance's coefficients. The first axis runs over the elements or groups."""
        return (M,)

    def shapes(self, M: int) -> list[tuple[int, ...]]:
        """The shapes in which one instance's setting may be given."""
        return [(M,), (M, 1, 1)] if self.diagonal else [self.shape(M), (M,)]

    def random(self, n: int, M: int, generator: torch.Generator) -> Tensor:
        """n independent uniform answers, in double precision on the CPU."""
        shape = n, *self.shape(M)
        return self.snap(torch.randn(shape, generator=generator, dtype=torch.complex128, device="cpu"))[1]

    def check_links(self, M: int, separate: bool = True) -> None:
        """Refuse a size that it cannot have, or cascaded channels if it needs G and h_r."""

    def check_rows(self, objective: Objective, K: int) -> None:
        """Refuse an objective, or a number of its rows, that makes no sense on it."""

    def for_pilots(self) -> tuple[Surface, float]:
        """While pilots are sent, every row sees a pattern of this diagonal surface, times this amplitude."""
        if not self.diagonal:
            raise InputError(
                "pilots measure only cascaded channels, which do not describe a connected surface"
            )
        return self, 1.0

    @property
    def counterpart(self) -> Surface:
        """The surface that a report compares it with."""
        return Surface()

    @property
    def uncoupled(self) -> Surface:
        """What its elements can do, under the usual H."""
        return self if self.linear else Surface(self.states)

    def setting(self, values: Tensor) -> Tensor:
        """The coefficients that (n, ...) radians or coefficients stand for, unchecked and differentiable."""
        if not self.diagonal:
            return as_complex(values) if values.ndim > 2 else self.mapped(_as_phases(values))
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
        if type(self).snap is Surface.snap:
            raise InputError(f"the surface {self.name} must define project(self, numbers)")
        return self.snap(as_complex(matrices))[1]

    def arrange(self, values: Tensor, M: int) -> Tensor | None:
        """An (n, ...) answer, with no further axis of size 1, in a shape for `read`; None if it has none."""
        if not self.diagonal and values.shape[1:] == tuple(size for size in self.shape(M) if size > 1):
            return values.reshape(len(values), *self.shape(M))
        vectors = as_vectors(values, M)
        return vectors if self.diagonal or vectors is None or vectors.shape[1] == M else None

    def read(self, arranged: Tensor, M: int) -> tuple[Tensor, dict[str, Tensor]]:
        """The exact coefficients that an answer means, and by reason the (n,) instances that fail."""
        if self.diagonal:
            return read_vectors(self, arranged, M)
        coefficients, problems = self.check(self.setting(arranged))
        problems = {NOT_FINITE: ~arranged.isfinite()} | problems
        return coefficients, {reason: found.flatten(1).any(1) for reason, found in problems.items()}

    def effective(self, channels: Channels, coefficients: Tensor) -> Tensor:
        """The effective channels H (n, K, Nt) of (n, M) coefficients. It is the only model of the physics.

        Replace it if H is not h_rᴴ Θ G + hᴴ. It must be differentiable in the coefficients. For one user it
        may return (n, Nt).
        """
        # The two hops are multiplied first: either one may be subnormal where their product is not.
        rows = channels.to(dtype=coefficients.dtype).rows()
        return (coefficients[:, None, None] @ rows[:, :, :-1])[:, :, 0] + rows[:, :, -1]

    def checked_effective(self, channels: Channels, coefficients: Tensor) -> Tensor:
        """`effective`, with a clear error where a user's class breaks its contract."""
        if self.linear:
            if coefficients.ndim > 2 and type(self).effective is Surface.effective:
                raise InputError(f"the surface {self.name} has its own shape, so it must define effective")
            return self.effective(channels, coefficients)
        if channels.rearranged:
            raise InputError(
                f"the surface {self.name} needs the true G and h_r, and a cascaded file has none"
            )
        shape = len(channels), channels.K, channels.Nt
        H = self._from_user("effective", shape, channels.to(dtype=coefficients.dtype), coefficients)
        if torch.is_grad_enabled() and coefficients.requires_grad and not H.requires_grad:
            raise InputError(f"effective of {self.name} is not differentiable; use PyTorch throughout")
        return H.to(coefficients.dtype)

    def parametrisation(self, channels: Channels) -> Parametrisation:
        """How a local search moves this surface, for some channels."""
        return ByPhases(channels) if self.by_phases else ByProjection(channels)

    def easier(self, M: int) -> list[Surface]:
        """Surfaces with the same variables and smoother optima, which a search passes through on its way."""
        return []

    def _from_user(self, method: str, shape: tuple[int, ...], *arguments: object) -> Tensor:
        """The result of a method that a user may have written. Its axes of size 1 may be missing."""
        try:
            result = getattr(self, method)(*arguments)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"{method} of {self.name} fails: {summary(error)}") from error
        if not isinstance(result, Tensor) or result.squeeze().shape != tuple(
            size for size in shape if size != 1
        ):
            found = tuple(result.shape) if isinstance(result, Tensor) else type(result).__name__
            raise InputError(
                f"{method} of {self.name} must return a tensor of shape {tuple(shape)}, not {found}"
            )
        return result.reshape(shape)

    def __repr__(self) -> str:
        return f"Surface({self.label}, bits={self.bits})" if self.bits else f"Surface({self.label})"


def _as_phases(values: Tensor) -> Tensor:
    return values.angle() if values.is_complex() else values


def grid(count: int) -> Tensor:
    """So many evenly spaced phases, on the CPU."""
    return torch.arange(count, dtype=torch.float64, device="cpu") * (math.tau / count)


def nearest_point(values: Tensor, points: Tensor) -> Tensor:
    """The position of the nearest point to each value."""
    pieces = values.flatten().split(2**20 // len(points))
    points = returned_to(values.device, points)
    return torch.cat([squared(piece[:, None] - points).argmin(1) for piece in pieces]).reshape(values.shape)


_hulls: dict[int, Hull] = {}  # by the surface's identity, since a user's field may be an array with no hash


@lru_cache(maxsize=32)
def _hull(points: tuple[complex, ...]) -> Hull:
    return Hull(list(points))
