"""Elements that take one of a list of measured states."""

import torch
from torch import Tensor

from irsbench.circle import phasor
from irsbench.numerics.constants import SLACK
from irsbench.numerics.derivatives import largest
from irsbench.problem.elements.base import Problems, nearest_point
from irsbench.problem.elements.diagonal import Phased
from irsbench.support.devices import returned_to
from irsbench.support.errors import InputError


class Listed(Phased):
    """The states are different from each other, but two may share a phase."""

    kind = "states"

    def __init__(self, label: str, listed: tuple[complex, ...]) -> None:
        super().__init__(label)
        self._listed = listed

    @property
    def states(self) -> Tensor:
        return torch.tensor(self._listed, dtype=torch.complex128, device="cpu")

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

    def check(self, values: Tensor) -> tuple[Tensor, Problems]:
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
