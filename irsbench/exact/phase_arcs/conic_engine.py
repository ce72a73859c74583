"""The `conic` engine: the anchored tree of arcs, with the paper's relaxation solved through cvxpylayers."""

import torch
from torch import Tensor

from irsbench.circle import nearest, squared
from irsbench.exact.phase_arcs.bound import arc_bound
from irsbench.exact.phase_arcs.cells import Arcs, anchored_roots, bisect, doubtful_row, strongest_row
from irsbench.exact.search.engine import Evaluation


class ConicEngine:
    """Rows are reordered so that the anchor comes first; `accuracy` is the solver's tolerance."""

    def __init__(self, rows: Tensor, bits: int | None, accuracy: float) -> None:
        self._bits = bits
        self._accuracy = accuracy
        self.size = rows.shape[1]
        anchor = self._anchor(rows)[:, None]
        order = torch.arange(self.size, device=rows.device).expand(len(rows), -1)
        self._swap = order.scatter(1, anchor, 0).scatter(1, torch.zeros_like(anchor), anchor)
        self.rows = rows.gather(1, self._swap[:, :, None].expand_as(rows))
        self.batch = max(2, 1600 // self.size**2)
        self.cell_bytes = 2000 * self.size**2

    def roots(self) -> tuple[Tensor, Tensor]:
        instance = torch.arange(len(self.rows), device=self.rows.device)
        return instance, anchored_roots(torch.zeros_like(instance), self.size)

    def bound(self, instance: Tensor, cells: Tensor, target: Tensor, seconds: float) -> Evaluation:
        from irsbench.exact.phase_arcs.conic_solver import solve_nodes

        rows = self.rows[instance]
        arcs = Arcs.of(cells, self.size)
        multipliers, means = solve_nodes(rows, arcs, self._accuracy, seconds)
        usable = (means.abs() < 1.5).all(1, keepdim=True) & (arcs.sine != 0)
        means = torch.where(usable, means, arcs.direction * arcs.cosine.clamp(min=0))
        lower = squared(nearest(means, self._bits).conj()[:, None] @ rows).sum((1, 2)).sqrt()
        return Evaluation(arc_bound(rows, arcs, multipliers), lower, means)

    def point(self, instance: Tensor, cells: Tensor, notes: Tensor) -> Tensor:
        return nearest(notes, self._bits).gather(1, self._swap[instance])

    def split(self, instance: Tensor, cells: Tensor, notes: Tensor) -> tuple[Tensor, Tensor]:
        strength = squared(self.rows[instance]).sum(2).sqrt()
        return bisect(cells, doubtful_row(cells, notes, strength, self._bits), notes, self._bits)

    def _anchor(self, rows: Tensor) -> Tensor:
        return strongest_row(rows)


class PaperEngine(ConicEngine):
    """The `paper` engine: Algorithm 1 of Yu, Xu and Schober (2020), with only the repairs it needs.

    It branches on all M+1 phases.
    Its relaxation [[1, cᴴ], [c, C]] ⪰ 0 is the anchored one with an extra row of zeros as the anchor.
    """

    def __init__(self, rows: Tensor, bits: int | None, accuracy: float) -> None:
        super().__init__(torch.nn.functional.pad(rows, (0, 0, 1, 0)), bits, accuracy)

    def point(self, instance: Tensor, cells: Tensor, notes: Tensor) -> Tensor:
        return super().point(instance, cells, notes)[:, 1:]

    def split(self, instance: Tensor, cells: Tensor, notes: Tensor) -> tuple[Tensor, Tensor]:
        """Halve the arc whose mean is farthest from its rounding. A whole circle is cut at 0 and π."""
        distance = torch.where(cells[:, self.size :] == 0, -1, 1 - notes.abs())
        return bisect(cells, distance.argmax(1), torch.full_like(notes, 1j), self._bits)

    def _anchor(self, rows: Tensor) -> Tensor:
        return torch.zeros(len(rows), dtype=torch.int64, device=rows.device)
