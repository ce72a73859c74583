"""What a method has observed beside the links that it is shown, and under which kind of CSI."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NoReturn, Protocol, Self, TypeAlias, TypeVar

from torch import Tensor

from irsbench.problem.batch import Change, Unavailable
from irsbench.problem.links import NamedLinks
from irsbench.problem.objectives.objective import Objective
from irsbench.problem.part import Part, built_in
from irsbench.problem.surfaces.surface import Surface
from irsbench.problem.tensors import Array
from irsbench.support.errors import unknown

Model = TypeVar("Model")
Plausible: TypeAlias = Callable[[Tensor], Tensor]
"""From (n, M) coefficients to (n, S, K, Nt) draws of the effective channels. It is differentiable."""

BEAMS = ("estimate", "true")


@built_in
@dataclass(frozen=True)
class CSI(Part):
    """What channels say of how they were estimated. `Knowledge` adds the making of an estimate."""

    beams: str = field(default="estimate", kw_only=True)
    """Where the beams come from for an answer that has only phases: `estimate` or `true`."""

    name: ClassVar[str] = "perfect"
    perfect: ClassVar[bool] = True
    blind: ClassVar[bool] = False
    """Whether a method is shown no links at all."""

    def __post_init__(self) -> None:
        if self.beams not in BEAMS:
            raise unknown("source of beams", self.beams, BEAMS)

    def plausible(self, estimate: Any, count: int, seed: int) -> Plausible:
        """As `Channels.plausible`, for the channels `estimate`."""
        return lambda coefficients: estimate.physics.effective(estimate, coefficients)[:, None]

    @property
    def beams_from_estimate(self) -> bool:
        """Whether phases alone get beams that are not made from the true effective channel."""
        return not self.perfect and self.beams == "estimate"

    @property
    def label(self) -> str:
        """As `--csi` takes it, with the parameters that are not the defaults; empty for perfect knowledge."""
        if self.perfect:
            return ""
        texts = [f"{name}={value}".removesuffix(".0") for name, value in self.stated().items()]
        return f"{self.name}({', '.join(texts)})"

    def stated(self) -> dict[str, object]:
        """The first parameter, and the others where they differ from their defaults."""
        usual = type(self)().parameters()
        own = self.parameters()
        names = [*(name for name in own if name != "beams"), "beams"]
        return {name: own[name] for name in names if name == names[0] or own[name] != usual[name]}


class Teacher(Protocol):
    """Where other draws of a scenario come from."""

    def learn(self, fit: Callable[..., Model], options: dict[str, Any]) -> Model: ...

    def posed(self, objective: Objective, surface: Surface) -> Self: ...


@dataclass(frozen=True, eq=False)
class Observation:
    """By default there is none, and the links are the true ones. `Probing` adds measuring on request."""

    csi: CSI = field(default_factory=CSI)
    each: NamedLinks = field(default_factory=dict)
    """Tensors with a row for each instance, such as the pilots."""
    shared: NamedLinks = field(default_factory=dict)
    """Tensors that all the instances share, such as the pilots' patterns."""
    teacher: Teacher | None = None

    def changed(self, change: Change) -> Self:
        """With the same change to every tensor."""
        if not (self.each or self.shared):
            return self
        each = {name: change(part) for name, part in self.each.items()}
        shared = {name: change(part) for name, part in self.shared.items()}
        return dataclasses.replace(self, each=each, shared=shared)

    def selected(self, index: slice | Tensor) -> Self:
        """That of some of the instances."""
        if not self.each:
            return self
        return dataclasses.replace(self, each={name: part[index] for name, part in self.each.items()})

    def for_scoring(self, objective: Objective, surface: Surface) -> Self:
        """For one call of a method, which has these copies of the objective and the surface."""
        if self.teacher is None:
            return self
        return dataclasses.replace(self, teacher=self.teacher.posed(objective, surface))

    def spending(self, count: int) -> tuple[list[int], list[str]]:
        """As `Channels.spending`, for so many instances."""
        return [0] * count, [""] * count

    def probe(self, coefficients: Array) -> Tensor:
        """As `Channels.probe`."""
        _refuse_probes()

    def probes_left(self) -> int:
        """As `Channels.probes_left`."""
        _refuse_probes()

    def probe_noise(self) -> float:
        """As `Channels.probe_noise`."""
        _refuse_probes()


def _refuse_probes() -> NoReturn:
    raise Unavailable("these channels cannot be probed; that comes with csi=ib.Probes(...)")
