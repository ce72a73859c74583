"""Seeded batches for training."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch

from irsbench.problem.channels import Channels
from irsbench.problem.knowledge.base import Knowledge
from irsbench.problem.knowledge.names import get_knowledge
from irsbench.problem.objectives.base import Objective
from irsbench.problem.surfaces.surface import Surface
from irsbench.scenarios import Scenario, get_scenario
from irsbench.support.errors import whole_number
from irsbench.support.options import split_options


class Batch(NamedTuple):
    """What a method is shown, and the true channels on which to compute its value."""

    shown: Channels
    truth: Channels


@dataclass(frozen=True)
class Source:
    """Where training instances come from. The fields are the arguments of `training_batches`."""

    scenario: Scenario
    M: int
    Nt: int
    K: int | None
    objective: Objective | None
    surface: Surface | None
    csi: Knowledge
    seed: int

    @staticmethod
    def of(scenario: Any, csi: object, seed: int, **problem: Any) -> "Source":
        """From names or objects. A mistake is reported here, and not at the first batch."""
        name, options = split_options(scenario) if isinstance(scenario, str) else (scenario, {})
        source = Source(get_scenario(name, **options), csi=get_knowledge(csi), seed=seed, **problem)
        source.draw([0], "cpu", torch.complex128)
        return source

    def draw(self, indices: Sequence[int], device: str | torch.device, dtype: torch.dtype) -> Batch:
        """The seed's training instances at those indices."""
        problem: dict[str, Any] = {"K": self.K, "objective": self.objective, "surface": self.surface}
        truth = self.scenario.instances(self.M, self.Nt, indices, self.seed, device, training=True, **problem)
        truth = truth.to(dtype=dtype)
        shown = self.csi.observe(truth, self.seed, scenario=self.scenario, indices=indices, training=True)
        return Batch(shown, truth)


def training_batches(
    scenario: Any,
    M: int,
    Nt: int,
    *,
    K: int | None = None,
    objective: Objective | None = None,
    surface: Surface | None = None,
    csi: Knowledge | str | None = None,
    size: int = 256,
    seed: int = 0,
    device: str | torch.device = "cpu",
    dtype: torch.dtype = torch.complex64,
) -> Iterator[Batch]:
    """An endless stream of new instances, each batch as the pair (shown, truth).

    Give `shown` to the network, and train it through `ib.value(truth, phases, beams)`. Both depend
    differentiably on any parameter of the scenario that is a tensor.

    Args:
        scenario: a name, a `Scenario` or a function, as in `benchmark`.
        M, Nt, K, objective, surface: as in `Scenario.sample`.
        csi: the channel knowledge. By default it is perfect, and `shown` is the truth.
        size: the number of instances in a batch.
        seed: chooses the stream. Whatever it is, no benchmark draws these instances or their noise.
        device, dtype: of the channels.

    Returns:
        An iterator of pairs of `Channels`.

    Raises:
        InputError: for an unknown scenario, or parts of a problem that do not fit together.

    Example:
        >>> shown, truth = next(ib.training_batches("rayleigh", 8, 2, K=2, csi=ib.Pilots(length=4), size=5))
        >>> shown.pilots.shape, truth.G.shape
        (torch.Size([5, 2, 2, 2]), torch.Size([5, 8, 2]))
    """
    source = Source.of(scenario, csi, seed, M=M, Nt=Nt, K=K, objective=objective, surface=surface)
    starts = itertools.count(0, whole_number("size", size))
    return (source.draw(range(start, start + size), device, dtype) for start in starts)
