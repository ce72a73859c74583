"""What each engine is expected to cost, in seconds on one core. The fits are to `yu2020` instances.

They only choose an engine and decide on a warning. No bound depends on them.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.exact.common.circle_form import circle_form
from irsbench.problem.channels import Channels

PATIENCE_SECONDS = 600.0
# A batch of cells is hundreds or thousands of operations, which take a GPU 3 to 40 ms just to launch. The
# kernels bound about 4000 cells in that time. Only a search of this many seconds keeps far more cells open.
GPU_SECONDS = 30.0
LIFTED_STEPS = 45  # in a node


class Cost(NamedTuple):
    """(N,) for each instance."""

    nodes: Tensor
    node_seconds: Tensor

    @property
    def seconds(self) -> Tensor:
        """(N,) in all."""
        return self.nodes * self.node_seconds


def beam(M: int, rank: Tensor, bits: int | None) -> Cost:
    """The tree grows by a fixed factor with each dimension of the search, and gently with M."""
    size: int = (M + 1) * 2 ** ((bits or 1) - 1)
    dimensions = (2 * rank.double() - (2 if bits is None else 1.5)).clamp(max=100)
    return Cost(8 * (3.45 * (1 + size / 130) ** 0.22) ** dimensions, 8e-7 + size * rank.double() * 2e-9)


def arc(M: int, rank: Tensor, bits: int | None, gap: Tensor) -> Cost:
    """The tree grows exponentially with the number of rows that the root's relative `gap` is worth.

    With discrete phases that gap is mostly the loss from rounding, and M alone predicts the size better.
    """
    exponent = 3.9 * (M * gap).clamp(min=0).sqrt() + 3 * math.log(max(1, M / 32))
    if bits is not None:
        exponent = torch.full_like(gap, M / (24 if bits == 1 else 4.5))
    return Cost(8 * exponent.clamp(max=100).exp(), 1e-5 + (M + 1) * rank.double() * 8e-8)


def lifted(M: int, rank: Tensor, gap: Tensor, count: int) -> Cost:
    """A step costs an eigenproblem, a pass over the rows, and an overhead that `count` instances share."""
    order = rank.double() * (rank + 1) * (rank + 2) / 6
    step = 7e-5 + 1.5e-3 / count + 3e-8 * M * order + 1.9e-7 * order**2 * (1 + order / 800)
    exponent = gap.clamp(max=0.004 * M**0.5) * (25 + 20 * (rank - 8).clamp(min=0))
    exponent += (rank - 3).clamp(min=1) * math.log1p((M / 700) ** 2)
    idle = min(2, torch.get_num_threads()) ** 0.5  # it gains less from more threads than the kernels do
    return Cost(1.5 * exponent.clamp(max=100).exp(), LIFTED_STEPS * step * idle)


def costs(channels: Channels, rank: Tensor, gap: Tensor | None) -> dict[str, Cost]:
    """Of each engine that `auto` has for this surface. With no `gap`, a usual one is assumed."""
    M = channels.M
    form = circle_form(channels.surface)
    if not form.exact:
        return {"beam": beam(M, rank, 2)}
    gap = torch.full_like(rank, min(0.1, 0.004 * M**0.5), dtype=torch.float64) if gap is None else gap
    found = {"beam": beam(M, rank, form.bits), "arc": arc(M, rank, form.bits, gap)}
    return found if form.bits else found | {"lifted": lifted(M, rank, gap, max(1, int(rank.count_nonzero())))}


def expected_seconds(channels: Channels) -> float:
    """A rough time for proving the first instance, before anything has been solved."""
    rank = torch.linalg.matrix_rank(channels[0].cascaded().reshape(1, channels.M + 1, -1))
    if rank <= 1:
        return 0.0
    return min(float(cost.seconds) for cost in costs(channels, rank, None).values())
