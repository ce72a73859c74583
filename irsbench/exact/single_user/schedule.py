"""Which engine searches which instances, and in which order."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.exact.common.circle_form import circle_form
from irsbench.exact.lifted.engine import LEAST_TOL, cell_bytes
from irsbench.exact.search.limits import Limits
from irsbench.exact.single_user import cost_model
from irsbench.exact.single_user.cost_model import Cost
from irsbench.exact.single_user.scaled_batch import STARTS
from irsbench.problem.channels import Channels

CHUNK_ENTRIES = 400_000  # of B, prepared between two looks at the clock
# A short `lifted` search before another engine's.
GLANCE = "glance"
GLANCE_NODES = 2.0
GLANCE_SHARE = 0.1
LEAST_LIFTED_NODES = 0.3  # that an instance's share of the time must allow, for `auto` to begin on them


class Job(NamedTuple):
    """Instances that share an engine and a rank, and so a pool of nodes."""

    seconds: float
    """The expected time for an instance; 0 if unknown."""
    engine: str
    rank: int
    instances: Tensor
    patience: float
    """The nodes after which an instance is handed over to another engine."""
    tried: tuple[str, ...]
    """The engines that the instances have been given to, this one included."""


def chunks(channels: Channels, index: Tensor, memory_bytes: float) -> tuple[Tensor, ...]:
    """`index` in pieces that fit in memory, and that are quick to prepare."""
    entries = (channels.M + 1) * (channels.Nt + STARTS)
    entries *= 1 + min(channels.M, channels.Nt) // 32  # the SVD's cost grows with the rank
    fitting = memory_bytes / 3 / (200 * 2 ** (circle_form(channels.surface).bits or 0))
    return torch.split(index, max(1, int(min(CHUNK_ENTRIES, fitting) // entries)))


class Schedule:
    """`ranks` (N,) is 0 for an instance that needs no search. `gap` (N,) is the relative gap at the root, or
    None if no local search has run, since it then says nothing about the relaxation.

    The cost of `beam` is predictable, but the others have long tails. So `auto` takes the cheapest engine,
    and lets it spend no more on an instance than the next one would.
    """

    def __init__(
        self, channels: Channels, engine: str, ranks: Tensor, gap: Tensor | None, tol: float, limits: Limits
    ) -> None:
        self._channels = channels
        self._ranks = ranks
        self._memory = limits.memory_bytes
        self._costs = cost_model.costs(channels, ranks, gap)
        if engine != "auto":
            self._costs = {engine: self._costs.get(engine, Cost(0.0 * ranks, 0.0 * ranks))}
        elif "lifted" in self._costs:
            self._weigh_lifted(tol, limits)

    def jobs(self, instances: Tensor, tried: tuple[str, ...] = ()) -> list[Job]:
        """The next search of each of the instances, the cheapest first."""
        names = [name for name in self._costs if name not in tried]
        if not (names and len(instances)):
            return []
        seconds = torch.stack([self._costs[name].seconds[instances] for name in names])
        seconds, order = torch.nn.functional.pad(seconds, (0, 0, 0, 1), value=math.inf).sort(
            dim=0, stable=True
        )
        kinds = self._ranks[instances] * len(names) + order[0]
        jobs = []
        for kind in kinds[seconds[0].isfinite()].unique().tolist():
            rank = kind // len(names)
            name = names[kind % len(names)]
            for some in chunks(self._channels, (kinds == kind).nonzero()[:, 0], self._memory):
                own, second = seconds[:2, some].mean(1).tolist()
                node = float(self._costs[name].node_seconds[instances[some[0]]])
                patience = math.inf if name == "beam" or not node else second / node
                engine, patience = ("lifted", GLANCE_NODES) if name == GLANCE else (name, patience)
                jobs.append(Job(own, engine, rank, instances[some], patience, (*tried, name)))
        return sorted(jobs, key=lambda job: job.seconds)

    def _weigh_lifted(self, tol: float, limits: Limits) -> None:
        """Only `lifted` narrows an interval long before it closes it. So under a time limit it gets a glance
        at slow instances, and all the time of those that no engine is likely to finish.
        """
        nodes, node = self._costs["lifted"]
        share = limits.seconds_left() / max(1, int(self._ranks.count_nonzero()))
        least = torch.stack([cost.seconds for cost in self._costs.values()]).amin(0)
        usable = cell_bytes(self._channels.M + 1, self._ranks) <= limits.memory_bytes / 2
        usable &= (LEAST_LIFTED_NODES * node < share) & (tol >= LEAST_TOL)
        nodes = torch.where(least > 3 * share, nodes.minimum(0.5 * least / node), nodes)
        worthwhile = (
            usable
            & (nodes * node > least)
            & (GLANCE_NODES * node < GLANCE_SHARE * least)
            & (share < math.inf)
        )
        self._costs["lifted"] = Cost(nodes.where(usable, math.inf), node)
        self._costs[GLANCE] = Cost(torch.where(worthwhile, GLANCE_NODES, math.inf), node)
