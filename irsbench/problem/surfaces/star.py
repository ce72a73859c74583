"""A surface that transmits and reflects at once (STAR)."""

from collections.abc import Sequence
from dataclasses import dataclass

from irsbench.problem.elements.split import PROTOCOLS, Split
from irsbench.problem.part import built_in
from irsbench.problem.physics.base import Physics
from irsbench.problem.physics.two_sided import TwoSided
from irsbench.problem.surfaces.surface import Surface
from irsbench.support.errors import unknown, whole_number


@built_in
@dataclass(frozen=True, repr=False)
class Star(Surface):
    """What `Surface.star` makes."""

    protocol: str = "split"
    behind: Sequence[int] | None = None

    _without_bits = "transmission and reflection"

    def __post_init__(self) -> None:
        if not isinstance(self.protocol, str) or self.protocol not in PROTOCOLS:
            raise unknown("STAR protocol", self.protocol, PROTOCOLS)
        if self.behind is not None:
            listed = self.behind.tolist() if hasattr(self.behind, "tolist") else self.behind
            users = listed if isinstance(listed, list | tuple | range) else [listed]
            behind = {whole_number("a user behind the surface", user, least=0) for user in users}
            object.__setattr__(self, "behind", tuple(sorted(behind)))

    @property
    def label(self) -> str:
        if self.behind is None:
            return f"star({self.protocol})"
        return f"star({self.protocol}, {list(self.behind)})"

    def _physics(self) -> Physics:
        return TwoSided(Split(self.label, self.protocol), self.behind)
