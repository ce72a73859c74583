"""The open nodes of a search, across all its instances."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

LARGE_POOL = 50_000


@dataclass(frozen=True)
class Nodes:
    """Cells (N, width) that wait to be bounded, their instances (N,), and their parents' bounds (N,)."""

    instance: Tensor
    upper: Tensor
    cells: Tensor

    def __len__(self) -> int:
        return self.instance.shape[0]

    def take(self, index: Tensor) -> Nodes:
        """A copy of the nodes at the (K,) positions."""
        return Nodes(*(part.index_select(0, index) for part in (self.instance, self.upper, self.cells)))

    def batches(self, size: int) -> Iterator[Nodes]:
        """The nodes in pieces of at most `size`."""
        for start in range(0, len(self), size):
            yield Nodes(*(part[start : start + size] for part in (self.instance, self.upper, self.cells)))

    @staticmethod
    def join(pieces: list[Nodes]) -> Nodes:
        """Concatenate several sets of nodes."""
        if len(pieces) == 1:
            return pieces[0]
        parts = zip(*((piece.instance, piece.upper, piece.cells) for piece in pieces), strict=True)
        return Nodes(*(torch.cat(part) for part in parts))


class Pool:
    """Best-first within a budget of nodes, and depth-first past it.

    A round moves the most urgent share of the waiting nodes to a stack, which is then worked off.
    Children normally wait for the next round. Past the budget they go on the stack instead, so that
    whole subtrees are finished and the pool grows by no more than one batch a level.
    """

    def __init__(self, nodes: Nodes, batch: int, budget: int) -> None:
        self._waiting = [nodes]
        self._stack = list[Nodes]()
        self._batch = batch
        self._budget = budget
        self._size = len(nodes)

    def __len__(self) -> int:
        return self._size

    @property
    def round_is_over(self) -> bool:
        """Whether `start_round` must come before the next `pop`."""
        return not self._stack

    def start_round(self, floor: Tensor, weight: Tensor) -> None:
        """Stack the nodes with the largest (upper − floor) · weight; both are given per instance."""
        nodes = Nodes.join(self._waiting)
        self._waiting = []
        # A fixed share keeps the cost of choosing linear. In a large pool that cost outweighs a finer order.
        share = max(self._batch, len(nodes) // (8 if len(nodes) < LARGE_POOL else 2))
        if share < len(nodes):
            urgency = (nodes.upper - floor[nodes.instance]) * weight[nodes.instance]
            chosen = urgency.topk(share, sorted=False).indices
            rest = torch.ones_like(urgency, dtype=torch.bool).index_fill(0, chosen, False)
            self._waiting = [nodes.take(rest.nonzero()[:, 0])]
            nodes = nodes.take(chosen.sort().values)
        self._stack = list(nodes.batches(self._batch))

    def pop(self) -> Nodes:
        """Up to one batch from the top of the stack."""
        pieces = [self._stack.pop()]
        while self._stack and sum(map(len, pieces)) + len(self._stack[-1]) <= self._batch:
            pieces.append(self._stack.pop())
        nodes = Nodes.join(pieces)
        self._size -= len(nodes)
        return nodes

    def push(self, nodes: Nodes) -> None:
        """Add children."""
        self._size += len(nodes)
        if self._size > self._budget:
            self._stack.extend(nodes.batches(self._batch))
        elif len(nodes):
            self._waiting.append(nodes)

    def highest(self, floor: Tensor) -> Tensor:
        """Per instance, the largest of `floor` and the bounds of its nodes."""
        highest = floor.clone()
        for nodes in self._waiting + self._stack:
            highest.scatter_reduce_(0, nodes.instance, nodes.upper, "amax")
        return highest
