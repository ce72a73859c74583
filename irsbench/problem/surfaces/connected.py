"""A beyond-diagonal surface. Θ is block diagonal, with unitary blocks."""

from dataclasses import dataclass
from typing import Any

from irsbench.problem.elements.blocks import Blocks
from irsbench.problem.part import built_in
from irsbench.problem.physics.base import Physics
from irsbench.problem.physics.grouped import Grouped
from irsbench.problem.surfaces.surface import Surface
from irsbench.support.errors import truth_value, whole_number


@built_in
@dataclass(frozen=True, repr=False)
class Connected(Surface):
    """What `Surface.connected` makes."""

    group: int | None = 4
    symmetric: bool = False

    _without_bits = "connected elements"

    def __new__(cls, group: Any = 4, symmetric: Any = False) -> Any:
        if group is not None and whole_number("group", group) == 1:
            return Surface()
        return object.__new__(cls)

    def __post_init__(self) -> None:
        object.__setattr__(self, "symmetric", truth_value("symmetric", self.symmetric))
        object.__setattr__(self, "group", self.group and int(self.group))

    @property
    def label(self) -> str:
        size = f"groups of {self.group}" if self.group else "one group"
        return f"{size}, symmetric" if self.symmetric else size

    def _physics(self) -> Physics:
        return Grouped(Blocks(self.label, self.group, self.symmetric))
