"""Elements whose coefficient is a function of their phase: β(θ) · e^{jθ}."""

import math
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from irsbench.circle import phasor
from irsbench.errors import InputError, real_number


@dataclass(frozen=True)
class Curve:
    """The unit circle. A subclass gives another amplitude, and a polygon that covers it."""

    name: ClassVar[str] = "ideal"

    def amplitude(self, phases: Tensor) -> Tensor | float:
        """β, differentiable in the phases."""
        return 1.0

    def cover(self, count: int) -> tuple[Tensor, float]:
        """Points on the CPU and a distance: the whole curve lies that close to the points' convex hull.

        An arc of a circle lies within its sagitta of its chord.
        """
        step = math.tau / count
        return phasor(step * torch.arange(count, dtype=torch.float64, device="cpu")), step**2 / 8


@dataclass(frozen=True)
class Coupled(Curve):
    """β(θ) = (1 − β_min) · ((sin(θ − φ) + 1) / 2)^α + β_min (Abeywickrama, Zhang, Wu and Yuen,
    arXiv:2002.10112).
    """

    beta_min: float
    alpha: float
    phi: float

    name = "coupled"

    def __post_init__(self) -> None:
        for name in ("beta_min", "alpha", "phi"):
            object.__setattr__(self, name, real_number(name, getattr(self, name)))
        if not (0 <= self.beta_min <= 1 and 0 <= self.alpha <= 20):
            raise InputError(
                f"beta_min must be from 0 to 1, and alpha from 0 to 20, not {self.beta_min} and {self.alpha}"
            )

    def amplitude(self, phases: Tensor) -> Tensor:
        lift = ((phases - self.phi).sin() + 1) / 2
        return self._scaled(
            torch.where(lift > 0, torch.where(lift > 0, lift, 1) ** self.alpha, 0.0**self.alpha)
        )

    def cover(self, count: int) -> tuple[Tensor, float]:
        """With x the phase past the dip, the power in β is g = sin(x/2)^2α, whose logarithm is concave.

        So on each piece g lies under the exponential of a tangent of log g. That is convex, and lies under
        its chord. A spiral whose radius r is linear in the angle has |s''| ≤ 2|r'| + r, and so stays within
        (2|Δr| Δ + r Δ²) / 8 of its own chord. All smaller radii lie between that and 0, which is inside
        the hull.
        """
        step = math.tau / count
        middles = step * (torch.arange(count, dtype=torch.float64, device="cpu") + 0.5)
        ends = torch.tensor([[-step / 2], [step / 2]], dtype=torch.float64, device="cpu")
        radii = self._scaled(
            (self.alpha * (2 * (middles / 2).sin().log() + ends / (middles / 2).tan())).exp()
        )
        distance = float((2 * (radii[1] - radii[0]).abs() * step + radii.amax(0) * step**2).max()) / 8
        points = radii * phasor(middles + ends + self.phi - math.pi / 2)
        return torch.nn.functional.pad(points.flatten(), (0, 1)), distance

    def _scaled(self, power: Tensor) -> Tensor:
        return (1 - self.beta_min) * power + self.beta_min
