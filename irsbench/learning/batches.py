"""Seeded batches for training."""

from collections.abc import Iterator
from typing import Any

import torch

from irsbench.files.readings.knowledge_names import get_knowledge
from irsbench.problem.knowledge.base import Knowledge
from irsbench.problem.knowledge.prior import Batch, Prior
from irsbench.problem.objectives.objective import Objective
from irsbench.problem.surfaces.surface import Surface
from irsbench.scenarios import get_scenario
from irsbench.support.errors import whole_number
from irsbench.support.options import split_options


def prior_of(
    scenario: Any, csi: object, seed: int, surface: Surface | None, bits: int | None, **problem: Any
) -> Prior:
    """From names or objects. A mistake is reported here, and not at the first batch."""
    name, options = split_options(scenario) if isinstance(scenario, str) else (scenario, {})
    if bits is not None:
        surface = (surface or Surface()).with_bits(bits)
    prior = Prior(
        get_scenario(name, **options),
        surface=surface,
        csi=get_knowledge(csi, surface or Surface(), problem["M"]),
        **problem,
    )
    prior.draw([0], seed, "cpu", torch.complex128)
    return prior


def training_batches(
    scenario: Any,
    M: int,
    Nt: int,
    *,
    K: int | None = None,
    objective: Objective | None = None,
    surface: Surface | None = None,
    bits: int | None = None,
    csi: Knowledge | str | None = None,
    size: int = 256,
    seed: int = 0,
    device: str | torch.device = "cpu",
    dtype: torch.dtype = torch.complex64,
) -> Iterator[Batch]:
    """An endless stream of new instances, each batch as the pair (shown, truth).

    Give `shown` to the network, and train it through `ib.value(truth, phases, beams)`. Both depend
    differentiably on any parameter of the scenario that is a tensor. The workers of a `DataLoader` take the
    batches in turn, so together they give the same stream.

    Args:
        scenario: a name, a `Scenario` or a function, as in `benchmark`.
        M, Nt, K, objective, surface: as in `Scenario.sample`.
        bits: the resolution of the phase shifts; None for continuous ones.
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
    prior = prior_of(scenario, csi, seed, surface, bits, M=M, Nt=Nt, K=K, objective=objective)
    size = whole_number("size", size)

    def stream() -> Iterator[Batch]:
        worker = torch.utils.data.get_worker_info()
        share = (worker.id, worker.num_workers) if worker else (0, 1)
        yield from prior.batches(size, seed, device, dtype, *share)

    return stream()
