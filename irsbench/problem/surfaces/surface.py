"""A surface: a curve of coefficients with any phase resolution, or a list of states."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Mapping
from functools import cache
from typing import Any

import torch
from torch import Tensor

from irsbench.circle import phasor, quantize, squared
from irsbench.errors import InputError, whole_number
from irsbench.problem.objectives.base import SLACK
from irsbench.problem.surfaces.curves import Coupled, Curve
from irsbench.problem.surfaces.hull import Hull
from irsbench.problem.tensors import Array, as_tensor, require_finite

MAX_BITS, MAX_STATES = 4, 256
CURVE_POINTS = 2**14  # which puts a best point within 1e-7 of the curve's own


class Surface:
    """What an element can do: take any of 2 to 256 complex `states`. `Surface()` has ideal elements.

    Methods take and return tensors of any shape, entry by entry.
    """

    def __init__(self, states: Array | None = None) -> None:
        self.curve: Curve | None = Curve() if states is None else None
        """None for a list of states."""
        self.bits: int | None = None
        """On a curve, a phase must be a multiple of 2π / 2**bits."""
        self._listed = () if states is None else _checked_states(states)

    @staticmethod
    def coupled(beta_min: float = 0.2, alpha: float = 1.6, phi: float = 0.43 * math.pi) -> Surface:
        """The amplitude depends on the phase: (1 − β_min) · ((sin(θ − φ) + 1) / 2)^α + β_min."""
        surface = Surface()
        surface.curve = Coupled(beta_min, alpha, phi)
        return surface

    def with_bits(self, bits: int | None) -> Surface:
        """The same elements with another phase resolution."""
        if bits is not None and whole_number("bits", bits) > MAX_BITS:
            raise InputError(
                f"bits must be from 1 to {MAX_BITS}, not {bits}; leave it out for continuous phases"
            )
        if bits is not None and self.curve is None:
            raise InputError("bits do not apply to a surface with a list of states")
        other = copy.copy(self)
        other.bits = None if bits is None else int(bits)
        return other

    @property
    def ideal(self) -> bool:
        """Whether every coefficient has modulus 1, with or without bits."""
        return self.curve == Curve()

    @property
    def states(self) -> Tensor | None:
        """(Q,) complex128 on the CPU; None for continuous phases."""
        if self.curve is None:
            return torch.tensor(self._listed, dtype=torch.complex128, device="cpu")
        return None if self.bits is None else self.coefficients(_grid(2**self.bits))

    @property
    def hull(self) -> Hull:
        """Of the states, or of many points of the curve."""
        return _hull(self)

    @property
    def label(self) -> str:
        """Its name in reports, without the bits."""
        if self.curve is None:
            polar = ", ".join(
                f"{abs(s):.2g}∠{math.degrees(math.atan2(s.imag, s.real)):.0f}°" for s in self._listed[:2]
            )
            return polar + f", … ({len(self._listed)} states)" * (len(self._listed) > 2)
        usual = self.curve in (Curve(), Surface.coupled().curve)
        return self.curve.name + f"({', '.join(f'{x:.3g}' for x in vars(self.curve).values())})" * (not usual)

    def describe(self) -> dict[str, Any]:
        """Plain data that tells it from any other surface, but for the bits. Empty for ideal elements."""
        return dict(vars(self.curve)) if self.curve else {"states": [[s.real, s.imag] for s in self._listed]}

    @staticmethod
    def described(description: Mapping[str, Any]) -> Surface:
        """The inverse of `describe`."""
        if "states" in description:
            return Surface([complex(*state) for state in description["states"]])
        return Surface.coupled(**description) if description else Surface()

    def coefficients(self, phases: Tensor) -> Tensor:
        """The complex coefficients that phases in radians set. On a curve they are differentiable."""
        if self.curve is not None:
            return phasor(phases) if self.ideal else self.curve.amplitude(phases) * phasor(phases)
        coefficients, problems = self.check(phases)
        for reason in (reason for reason, found in problems.items() if found.any()):
            raise InputError(reason)
        return coefficients

    def snap(self, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        """The phases and the coefficients of the allowed settings that are nearest, or on a curve in line."""
        states = self.states
        if states is None or self.ideal:
            phases = quantize(coefficients.angle(), self.bits)
            return phases, self.coefficients(phases)
        place, phases = (
            _nearest(coefficients, states),
            states.angle() if self.bits is None else _grid(len(states)),
        )
        return phases.to(coefficients.device)[place], states.to(coefficients.device)[place]

    def mapped(self, phases: Tensor) -> Tensor:
        """The coefficients that a design for ideal elements gets: the nearest phase, or the most
        aligned state.
        """
        if self.curve is None:
            return self.hull.best(phasor(-phases))
        return self.coefficients(quantize(phases, self.bits))

    def check(self, values: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
        """The exact coefficients that radians or coefficients mean, and by reason where they are
        not allowed.
        """
        if values.is_complex():
            exact = self.snap(values)[1]
            distance = (values.abs() - 1).abs() if self.ideal else (values - exact).abs()
            where = "the unit circle" if self.ideal else f"the surface ({self.label})"
            off = {
                f"a coefficient is off {where}": distance
                > SLACK * float(self.hull.vertices.abs().max() if self._listed else 1)
            }
            return exact, off | (self.check(values.angle())[1] if self.ideal else {})
        if self.curve is not None:
            levels = quantize(values.remainder(math.tau), self.bits)
            count = 2 ** (self.bits or 0)
            reason = f"a phase is off the grid of {count} levels; wrap a continuous method in `rounded`"
            return self.coefficients(levels), {reason: (values.remainder(math.tau) - levels).abs() > SLACK}
        states = torch.tensor(self._listed, dtype=torch.complex128, device=values.device)
        directions = phasor(states.angle())
        place, shared = (
            _nearest(phasor(values), directions),
            ((directions[:, None] - directions).abs() <= 2 * SLACK).sum(1) > 1,
        )
        return states[place], {
            "a phase belongs to no state; wrap a continuous method in `rounded`": (
                phasor(values) - directions[place]
            ).abs()
            > SLACK,
            "a phase belongs to several states; give the coefficients instead": shared[place],
        }

    def are_coefficients(self, values: Tensor) -> Tensor:
        """Where a real number is a coefficient that an element can have."""
        if self.ideal:
            return values.abs() == 1
        return ~torch.stack(list(self.check(values + 0j)[1].values())).any(0)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Surface) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((self.curve, self.bits, self._listed))

    def __repr__(self) -> str:
        return f"Surface({self.label}{f', bits={self.bits}' * bool(self.bits)})"


def _grid(count: int) -> Tensor:
    return torch.arange(count, dtype=torch.float64, device="cpu") * (math.tau / count)


@cache
def _hull(surface: Surface) -> Hull:
    states = surface.states
    return Hull((surface.coefficients(_grid(CURVE_POINTS)) if states is None else states).tolist())


def _nearest(values: Tensor, points: Tensor) -> Tensor:
    """The position of the nearest point to each value."""
    pieces, points = values.flatten().split(2**20 // len(points)), points.to(values.device)
    return torch.cat([squared(piece[:, None] - points).argmin(1) for piece in pieces]).reshape(values.shape)


def _checked_states(given: Array) -> tuple[complex, ...]:
    states = as_tensor("states", given).detach().cpu().to(torch.complex128).squeeze()
    require_finite("states", states)
    distinct = tuple(dict.fromkeys(complex(s.real + 0.0, s.imag + 0.0) for s in states.flatten().tolist()))
    if states.ndim > 1 or not 2 <= len(distinct) <= MAX_STATES:
        found = f"an array of shape {tuple(states.shape)}" if states.ndim > 1 else len(distinct)
        raise InputError(f"a surface needs a list of 2 to {MAX_STATES} different states, not {found}")
    if (largest := max(map(abs, distinct))) > 1 + SLACK:
        warnings.warn(
            f"a state has the amplitude {largest:.3g}, which is a gain; are its units right?", stacklevel=3
        )
    return distinct
