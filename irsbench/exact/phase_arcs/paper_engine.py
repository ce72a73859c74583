"""The `paper` engine: Algorithm 1 of Yu, Xu and Schober (2020), with only the repairs it needs."""

import torch
from torch import Tensor

from irsbench.exact.phase_arcs.cells import bisect
from irsbench.exact.phase_arcs.conic_engine import ConicEngine


class PaperEngine(ConicEngine):
    """Branches on all M+1 phases.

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
