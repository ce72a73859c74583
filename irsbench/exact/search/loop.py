"""The one branch-and-bound loop. It alone discards a cell for its bound.

An engine's roots and splits must cover every point, though they may leave out copies under a symmetry.
"""

import time
from collections.abc import Callable

import torch
from torch import Tensor

from irsbench.exact.search.engine import Engine, Evaluation
from irsbench.exact.search.incumbents import Incumbents, Margin
from irsbench.exact.search.limits import Limits
from irsbench.exact.search.pool import Nodes, Pool

REPORT_SECONDS = 0.5
DIVE_LEVELS = 128  # batches of room kept for the depth-first stack


class Search:
    """Tightens `batch.lower` and `batch.upper`, and adds to each instance's count of `nodes`.

    Every feasible point is always in an open node or in a retired one, up to symmetry. So the largest
    bound over both kinds is valid whenever the search stops.
    """

    def __init__(
        self, batch: Incumbents, engine: Engine, margin: Margin, limits: Limits, nodes: Tensor
    ) -> None:
        self.batch = batch
        self.engine = engine
        self.margin = margin
        self.limits = limits
        self.nodes = nodes
        self._retired = torch.zeros_like(batch.upper)
        instance, cells = engine.roots()
        # A quarter of the memory each: bounding a batch, diving, the pool, and its copy between rounds.
        quarter = limits.memory_bytes / 4
        node_bytes = 8 * (cells.shape[1] + 6)
        at_once = min(engine.batch, quarter // engine.cell_bytes, quarter // (DIVE_LEVELS * node_bytes))
        roots = Nodes(instance, batch.upper[instance], cells)
        self._pool = Pool(roots, max(1, int(at_once)), int(quarter // node_bytes))

    @property
    def finished(self) -> bool:
        """Whether no node is open. Otherwise it can `run` again, under new `limits`."""
        return not len(self._pool)

    def run(self, report: Callable[[], None]) -> None:
        """Search until done or out of time. `report` is called whenever the bounds are up to date."""
        batch = self.batch
        reported = time.monotonic()
        while len(self._pool) and self.limits.seconds_left() > 0:
            if self._pool.round_is_over:
                # Within an instance the highest bound goes first. Between instances, the one that has
                # had the fewest nodes does, so that a hard one cannot starve the others.
                gap = (batch.upper - batch.lower).clamp(min=1e-15)
                self._pool.start_round(batch.lower, 1 / (gap * (self.nodes + 1)))
            self._expand(self._pool.pop())
            if self._pool.round_is_over or time.monotonic() - reported > REPORT_SECONDS:
                batch.upper = self._pool.highest(self._retired)
                report()
                reported = time.monotonic()
        batch.upper = self._pool.highest(self._retired)

    def _expand(self, nodes: Nodes) -> None:
        batch = self.batch
        nodes = nodes.take(self._retire(nodes, (self.nodes >= self.limits.nodes)[nodes.instance]))
        if not len(nodes):
            return
        instance = nodes.instance
        found = self.engine.bound(
            instance, nodes.cells, self.margin.target(batch.goal())[instance], self.limits.seconds_left()
        )
        self.nodes.index_add_(0, instance, torch.ones_like(instance))
        self._improve(nodes, found)
        upper = torch.fmin(nodes.upper, self.margin.widen(instance, found.upper))
        nodes = Nodes(instance, upper, nodes.cells)
        kept = self._retire(nodes, found.final)
        if len(kept):
            nodes = nodes.take(kept)
            parent, cells = self.engine.split(nodes.instance, nodes.cells, found.notes[kept])
            self._pool.push(Nodes(nodes.instance[parent], nodes.upper[parent], cells))

    def _retire(self, nodes: Nodes, given_up: Tensor | None) -> Tensor:
        """Record the bounds of the nodes that need no more work; return the positions of the others."""
        done = nodes.upper <= self.batch.goal()[nodes.instance]
        if given_up is not None:
            done |= given_up
        self._retired.scatter_reduce_(0, nodes.instance, nodes.upper.where(done, 0), "amax")
        return (~done).nonzero()[:, 0]

    def _improve(self, nodes: Nodes, found: Evaluation) -> None:
        """Offer each instance the best point among its cells."""
        lower = self.batch.lower
        promising = (found.lower > lower[nodes.instance]).nonzero()[:, 0]
        if not len(promising):
            return
        promising = promising[found.lower[promising].argsort(stable=True)]
        places = torch.arange(len(promising), device=lower.device)
        last = torch.full_like(self.nodes, -1).scatter_reduce(0, nodes.instance[promising], places, "amax")
        best = promising[last[last >= 0]]
        points = self.engine.point(nodes.instance[best], nodes.cells[best], found.notes[best])
        self.batch.offer(nodes.instance[best], points)
