"""Elements that take one of a list of measured states."""

import math
import warnings
from typing import Any

import torch
from torch import Tensor

from irsbench.circle import phasor
from irsbench.numerics.derivatives import largest
from irsbench.problem.objectives.base import SLACK
from irsbench.problem.surfaces.surface import Surface, nearest_point
from irsbench.problem.tensors import Array, as_tensor, require_finite
from irsbench.support.devices import returned_to
from irsbench.support.errors import InputError

MAX_STATES = 256


class States(Surface):
    """What `Surface(states)` makes."""

    _without_bits = "a list of states"

    def __init__(self, states: Array) -> None:
        self._listed = _checked_states(states)

    @property
    def states(self) -> Tensor:
        return torch.tensor(self._listed, dtype=torch.complex128, device="cpu")

    @property
    def label(self) -> str:
        polar = [f"{abs(s):.2g}∠{math.degrees(math.atan2(s.imag, s.real)):.0f}°" for s in self._listed[:2]]
        more = [f"… ({len(self._listed)} states)"] if len(self._listed) > 2 else []
        return ", ".join(polar + more)

    def describe(self) -> dict[str, Any]:
        return {"states": [[s.real, s.imag] for s in self._listed]}

    def coefficients(self, phases: Tensor) -> Tensor:
        coefficients, problems = self.check(phases)
        for reason, found in problems.items():
            if largest(found):
                raise InputError(reason)
        return coefficients

    def snap(self, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        nearest = returned_to(coefficients.device, self.states)[nearest_point(coefficients, self.states)]
        return nearest.angle(), nearest

    def mapped(self, phases: Tensor) -> Tensor:
        """The state that is best aligned with each phase."""
        return self.hull.best(phasor(-phases))

    def random(self, n: int, M: int, generator: torch.Generator) -> Tensor:
        turns = torch.rand(n, M, generator=generator, dtype=torch.float64, device="cpu")
        return self.states[(turns * len(self._listed)).long()]

    def check(self, values: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
        states = returned_to(values.device, self.states)
        if values.is_complex():
            exact = self.snap(values)[1]
            off = (values - exact).abs() > SLACK * max(map(abs, self._listed))
            return exact, {f"a coefficient is off the surface ({self.label})": off}
        directions = phasor(states.angle())
        place = nearest_point(phasor(values), directions)
        off = (phasor(values) - directions[place]).abs() > SLACK
        shared = ((directions[:, None] - directions).abs() <= 2 * SLACK).sum(1) > 1
        return states[place], {
            "a phase belongs to no state; wrap a continuous method in `rounded`": off,
            "a phase belongs to several states; give the coefficients instead": shared[place],
        }

    def are_coefficients(self, values: Tensor) -> Tensor:
        (off,) = self.check(values + 0j)[1].values()
        return ~off

    def tangents(self, phases: Tensor) -> tuple[Tensor, Tensor]:
        """A circle round the states stands in for them."""
        centre, radius = self.hull.circle
        turn = radius * phasor(phases)
        return centre + turn, 1j * turn

    def variables(self, coefficients: Tensor) -> Tensor:
        return (coefficients - self.hull.circle[0]).angle()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, States) and self._listed == other._listed

    def __hash__(self) -> int:
        return hash(self._listed)


def _checked_states(given: Array) -> tuple[complex, ...]:
    states = as_tensor("states", given).detach().cpu().to(torch.complex128).squeeze()
    require_finite("states", states)
    distinct = tuple(dict.fromkeys(complex(s.real + 0.0, s.imag + 0.0) for s in states.flatten().tolist()))
    if states.ndim > 1 or not 2 <= len(distinct) <= MAX_STATES:
        found = f"an array of shape {tuple(states.shape)}" if states.ndim > 1 else len(distinct)
        raise InputError(f"a surface needs a list of 2 to {MAX_STATES} different states, not {found}")
    if (amplitude := max(map(abs, distinct))) > 1 + SLACK:
        warnings.warn(
            f"a state has the amplitude {amplitude:.3g}, which is a gain; are its units right?", stacklevel=3
        )
    return distinct
