"""How a bound, a baseline or a kind of CSI names the surfaces that it is for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from irsbench.problem.elements.base import Elements
from irsbench.problem.elements.circle import Circle
from irsbench.problem.elements.diagonal import Phased
from irsbench.problem.physics.base import Physics
from irsbench.problem.physics.cascade import Cascade
from irsbench.problem.surfaces.surface import Surface, parts_of


@dataclass(frozen=True)
class Accepts:
    """`surface in accepts` holds if both of its parts are of these kinds, and its physics passes `where`."""

    elements: tuple[type[Elements], ...] = (Elements,)
    physics: tuple[type[Physics], ...] = (Physics,)
    where: Callable[[Any], bool] = lambda _: True

    def __contains__(self, surface: Surface) -> bool:
        elements, physics = parts_of(surface)
        return (
            isinstance(elements, self.elements) and isinstance(physics, self.physics) and self.where(physics)
        )


ANY_SURFACE = Accepts()
USUAL = Accepts((Phased,), (Cascade,))
"""One phase moves each element, and H is the usual product."""
CONTINUOUS_IDEAL = Accepts((Circle,), (Cascade,), lambda physics: physics.elements.bits is None)
