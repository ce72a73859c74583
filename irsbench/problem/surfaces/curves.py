"""Surfaces whose amplitude is a function of the phase."""

import dataclasses
import math
from dataclasses import dataclass, field

import torch
from torch import Tensor

from irsbench.circle import phasor
from irsbench.problem.elements.base import grid
from irsbench.problem.elements.circle import Circle
from irsbench.problem.elements.curve import MAX_BITS, OnCurve
from irsbench.problem.part import built_in, replaces
from irsbench.problem.physics.base import Physics
from irsbench.problem.physics.cascade import Cascade
from irsbench.problem.surfaces.surface import Surface
from irsbench.support.errors import InputError, real_number, whole_number


@built_in
@dataclass(frozen=True, repr=False)
class Curve(Surface):
    """Elements whose amplitude is a function of their phase. For your own, derive and define `amplitude`.

    The fields of a frozen dataclass are its parameters. The reference is then the best known value. For
    proved bounds, also define `cover`.

    Args:
        bits: the phase shifts must be multiples of 2π / 2^bits; None for continuous phase shifts.

    Example:
        >>> class Cardioid(ib.Curve):
        ...     def amplitude(self, phases):
        ...         return (3 + phases.cos()) / 4
        >>> Cardioid().with_bits(1).states.real.tolist()
        [1.0, -0.5]
    """

    bits: int | None = field(default=None, kw_only=True, metadata={"parameter": False})

    def amplitude(self, phases: Tensor) -> Tensor:
        """β at phases in radians, entry by entry. It is positive and differentiable, with the period 2π."""
        if replaces(type(self), "effective"):  # what is new about it is its `effective`
            return torch.ones_like(phases)
        raise InputError(f"the surface {self.name} must define amplitude(self, phases)")

    def with_bits(self, bits: int | None) -> Surface:
        if bits is not None and whole_number("bits", bits) > MAX_BITS:
            raise InputError(
                f"bits must be from 1 to {MAX_BITS}, not {bits}; leave it out for continuous phases"
            )
        return dataclasses.replace(self, bits=None if bits is None else int(bits))

    @property
    def curve(self) -> "Curve":
        return self

    def _physics(self) -> Physics:
        # An inherited cover would be that of another curve.
        cover = self.cover if "cover" in vars(type(self)) else None
        return Cascade(OnCurve(self.label, self.bits, self.amplitude, cover))


@built_in
@dataclass(frozen=True, repr=False)
class Ideal(Curve):
    """The unit circle, which `Surface()` makes."""

    def __init__(self, states: None = None, *, bits: int | None = None) -> None:
        object.__setattr__(self, "bits", bits)

    def __init_subclass__(cls) -> None:
        raise InputError(f"derive {cls.__name__} from ib.Curve; the ideal surface has no amplitude to change")

    def amplitude(self, phases: Tensor) -> Tensor:
        return torch.ones_like(phases)

    def cover(self, count: int) -> tuple[Tensor, float]:
        return Circle().cover(count)

    def _physics(self) -> Physics:
        return Cascade(Circle(self.bits))


@built_in
@dataclass(frozen=True, repr=False)
class Coupled(Curve):
    """β(θ) = (1 − β_min) · ((sin(θ − φ) + 1) / 2)^α + β_min (Abeywickrama, Zhang, Wu and Yuen,
    arXiv:2002.10112).
    """

    beta_min: float = 0.2
    alpha: float = 1.6
    phi: float = 0.43 * math.pi

    def __post_init__(self) -> None:
        for name in ("beta_min", "alpha", "phi"):
            object.__setattr__(self, name, real_number(name, getattr(self, name)))
        if not (0 <= self.beta_min <= 1 and 0 <= self.alpha <= 20):
            raise InputError(
                f"beta_min must be from 0 to 1, and alpha from 0 to 20, not {self.beta_min} and {self.alpha}"
            )

    @property
    def label(self) -> str:
        return self.name if self.with_bits(None) == Coupled() else super().label

    def amplitude(self, phases: Tensor) -> Tensor:
        lift = ((phases - self.phi).sin() + 1) / 2
        # The power is never taken of 0, where its gradient may be infinite.
        power = torch.where(lift > 0, lift, 1) ** self.alpha
        return self._scaled(torch.where(lift > 0, power, 0.0**self.alpha))

    def cover(self, count: int) -> tuple[Tensor, float]:
        """With x the phase past the dip, the power in β is g = sin(x/2)^2α, whose logarithm is concave.

        So on each piece g lies under the exponential of a tangent of log g. That is convex, and lies under
        its chord. A spiral whose radius r is linear in the angle has |s''| ≤ 2|r'| + r, and so stays within
        (2|Δr| Δ + r Δ²) / 8 of its own chord. All smaller radii lie between that and 0, which is inside
        the hull. For a small α the dip is a cusp, so the pieces there shrink as the root of their distance.
        """
        near = math.pi / 8 * (grid(count // 8 + 1) / math.tau) ** 2
        edges = torch.cat([grid(count), near, math.tau - near]).unique()
        middles = (edges[1:] + edges[:-1]) / 2
        steps = edges.diff()
        ends = torch.stack([-steps / 2, steps / 2])
        radii = self._scaled(
            (self.alpha * (2 * (middles / 2).sin().log() + ends / (middles / 2).tan())).exp()
        )
        distance = float((2 * (radii[1] - radii[0]).abs() * steps + radii.amax(0) * steps**2).max()) / 8
        points = radii * phasor(middles + ends + self.phi - math.pi / 2)
        return torch.nn.functional.pad(points.flatten(), (0, 1)), distance

    def _scaled(self, power: Tensor) -> Tensor:
        return (1 - self.beta_min) * power + self.beta_min
