"""Which engine searches which instances, and in which order."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.exact.numerics.circle_form import circle_form
from irsbench.exact.single_user import cost_model, root
from irsbench.problem.channels import Channels

CHUNK_ENTRIES = 400_000  # of B, prepared between two looks at the clock
BEAM_RANK = 4  # up to which `beam` is the better guess when nothing is known about the relaxation


class Job(NamedTuple):
    """Instances that share an engine and a rank, and so a pool of nodes."""

    seconds: float
    """The expected time for an instance; 0 if unknown."""
    engine: str
    rank: int
    instances: Tensor
    patience: float = math.inf
    """The nodes after which an instance is handed over to `beam`."""


def chunks(channels: Channels, index: Tensor, memory_bytes: float) -> tuple[Tensor, ...]:
    """`index` in pieces that fit in memory, and that are quick to prepare."""
    entries = (channels.M + 1) * (channels.Nt + root.STARTS)
    entries *= 1 + min(channels.M, channels.Nt) // 32  # the SVD's cost grows with the rank
    fitting = memory_bytes / 3 / (200 * 2 ** (circle_form(channels.surface).bits or 0))
    return torch.split(index, max(1, int(min(CHUNK_ENTRIES, fitting) // entries)))


def schedule(
    channels: Channels, engine: str, ranks: Tensor, gap: Tensor | None, memory_bytes: float
) -> list[Job]:
    """The searches, the cheapest first.

    `ranks` (N,) is 0 for an instance that needs none. `gap` (N,) is the relative gap at the root, or None
    if no local search has run, since it then says nothing about the relaxation.

    The cost of `beam` is predictable, but that of `arc` has a long tail. So `auto` lets `arc` spend no
    more on an instance than `beam` would.
    """
    M, form = channels.M, circle_form(channels.surface)
    bits, engine = (form.bits, engine) if form.exact else (2, "beam")
    costs = {"beam": cost_model.beam_seconds(M, ranks, bits)}
    if gap is not None:
        costs["arc"] = cost_model.arc_nodes(M, bits, gap) * cost_model.arc_node_seconds(M, ranks)
    if engine == "auto":
        by_beam = ranks <= BEAM_RANK if gap is None else costs["beam"] <= costs["arc"]
        choices = {"beam": by_beam, "arc": ~by_beam}
    else:
        choices = {engine: ranks > 0}
    patience, jobs = costs["beam"] / cost_model.arc_node_seconds(M, ranks), []
    for name, chosen in choices.items():
        for rank in ranks[chosen & (ranks > 0)].unique().tolist():
            for index in chunks(channels, (chosen & (ranks == rank)).nonzero()[:, 0], memory_bytes):
                job = Job(float(costs[name][index].mean()) if name in costs else 0.0, name, rank, index)
                hedged = (engine, name) == ("auto", "arc")
                jobs.append(job._replace(patience=float(patience[index[0]])) if hedged else job)
    return sorted(jobs, key=lambda job: job.seconds)
