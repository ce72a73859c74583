"""An engine that remembers its tree. The search loop cannot tell it from the one that it wraps."""

from collections.abc import Iterator

import torch
from torch import Tensor

from irsbench.exact.proofs import notation
from irsbench.exact.proofs.notation import Fields
from irsbench.exact.search.engine import Engine, Evaluation
from irsbench.exact.search.incumbents import Margin


class Recorder:
    """A cell ends with the number of its node. Brothers have consecutive numbers."""

    def __init__(self, engine: Engine, margin: Margin) -> None:
        self._engine = engine
        self._margin = margin
        self._count = 0
        self.batch = engine.batch
        self.cell_bytes = engine.cell_bytes
        self.bytes = 0
        self._bounded = list[Fields]()
        self._split = list[Fields]()

    def roots(self) -> tuple[Tensor, Tensor]:
        self._owners, cells = self._engine.roots()
        self._roots = notation.root_fields(self._engine, cells)
        return self._owners, self._numbered(cells)

    def bound(self, instance: Tensor, cells: Tensor, target: Tensor, seconds: float) -> Evaluation:
        found = self._engine.bound(instance, cells[:, :-1], target, seconds)
        facts = {
            "node": cells[:, -1].long(),
            "upper": self._margin.widen(instance, found.upper),
            "levels": target,
        }
        self._log(
            self._bounded, facts | notation.leaf_fields(self._engine, instance, cells[:, :-1], found.notes)
        )
        return found

    def point(self, instance: Tensor, cells: Tensor, notes: Tensor) -> Tensor:
        return self._engine.point(instance, cells[:, :-1], notes)

    def split(self, instance: Tensor, cells: Tensor, notes: Tensor) -> tuple[Tensor, Tensor]:
        parent, children = self._engine.split(instance, cells[:, :-1], notes)
        parent, order = parent.sort(stable=True)
        children = children[order]
        counts = parent.bincount(minlength=len(cells))
        first = counts.cumsum(0) - counts
        facts = {"node": cells[:, -1].long(), "first": self._count + first, "counts": counts}
        self._log(
            self._split, facts | {"cuts": notation.cuts(self._engine, cells[:, :-1], notes, children[first])}
        )
        return parent, self._numbered(children)

    def trees(self, instances: Tensor, upper: Tensor) -> Iterator[Fields]:
        """For each of the instances, its tree down to the first nodes whose own bounds prove `upper` (N,).

        Nodes are listed level by level, and so are the rows for the splits and for the leaves.
        """
        (bounded, at_bound) = self._table(self._bounded)
        (split, at_split) = self._table(self._split)
        for instance in instances.tolist():
            nodes = (self._owners == instance).nonzero()[:, 0]
            levels = []
            roots = {name: field[nodes[0]] for name, field in self._roots.items()}
            while len(nodes):
                inner = bounded["upper"][at_bound[nodes]] > upper[instance]
                rows = at_split[nodes[inner]]
                if not len(rows):
                    levels.append((inner, at_bound[nodes], rows))
                    break
                if (same := split["cuts"][rows].isnan().any(1)).any():
                    nodes[inner.nonzero()[same, 0]] = split["first"][rows[same]]
                    continue
                levels.append((inner, at_bound[nodes[~inner]], rows))
                pairs = split["first"][rows, None] + torch.arange(2, device=rows.device)
                nodes = pairs[pairs < (split["first"][rows] + split["counts"][rows])[:, None]]
            inner, leaves, rows = map(torch.cat, zip(*levels, strict=True))
            fields = {name: field[leaves] for name, field in bounded.items() if name not in ("node", "upper")}
            yield (
                roots
                | fields
                | {"split": inner, "cuts": split["cuts"][rows] if split else upper.new_empty(0, 0)}
            )

    def _numbered(self, cells: Tensor) -> Tensor:
        numbers = torch.arange(self._count, self._count + len(cells), device=cells.device)
        self._count += len(cells)
        return torch.cat([cells, numbers[:, None]], dim=1)

    def _log(self, log: list[Fields], fields: Fields) -> None:
        log.append(fields)
        self.bytes += sum(field.nbytes for field in fields.values())

    def _table(self, log: list[Fields]) -> tuple[Fields, Tensor]:
        """A log as one table, and each node's row in it. The log is emptied."""
        table = {name: torch.cat([entry.pop(name) for entry in log]) for name in list(log[0] if log else ())}
        rows = self._owners.new_zeros(self._count)
        if table:
            rows[table["node"]] = torch.arange(len(table["node"]), device=rows.device)
        return table, rows
