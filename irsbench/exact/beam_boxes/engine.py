"""The `beam` engine: a search over transmit beams, whose dimension does not depend on M.

The best amplitude for a unit beam f is Σ|b_i f|. With discrete phases it is the same sum over real
rows and a real beam (see `sign_rows`), so one search serves both.
"""

import torch
from torch import Tensor

from irsbench.circle import nearest
from irsbench.exact.beam_boxes.bound import cap_bound
from irsbench.exact.beam_boxes.cells import charts, halve, unpack
from irsbench.exact.numerics import kernels
from irsbench.exact.numerics.ascent import project
from irsbench.exact.numerics.sign_rows import as_beams, sign_rows
from irsbench.exact.search.engine import Evaluation


class BeamEngine:
    """Bounds a box of beams through the cap of the sphere that encloses it."""

    def __init__(self, rows: Tensor, bits: int | None, seconds: float) -> None:
        self._kernel = kernels.load("exact.beam_boxes.bound_kernel", "bound_cells", rows.device, seconds)
        self._true_rows, self._bits = rows, bits
        self.rows = rows if bits is None else sign_rows(rows, bits)
        self._parts = 2 if bits is None else 1
        self._planes = kernels.planes(self.rows)
        size, width = self.rows.shape[1], 2 * rows.shape[2]
        self.cell_bytes = 64 * width if self._kernel else 8 * size * (8 * width + 16) + 32 * width**2
        self.batch = max(2, (40_000_000 if self._kernel else 1_000_000) // ((size + 8 * width) * width))
        self.batch = min(self.batch, 32768) * kernels.batch_factor(rows.device)

    def roots(self) -> tuple[Tensor, Tensor]:
        count, _, rank = self._true_rows.shape
        # From two bits on, multiplying a beam by j changes nothing, so only real parts need be pivots.
        pivots = range(rank) if self._bits is None else range(0, 2 * rank, 1 if self._bits == 1 else 2)
        cells = charts(list(pivots), 2 * rank, self._parts, self.rows.device)
        return torch.arange(count, device=cells.device).repeat_interleave(len(cells)), cells.repeat(count, 1)

    def bound(self, instance: Tensor, cells: Tensor, target: Tensor, seconds: float) -> Evaluation:
        if self._kernel is None:
            upper, lower = cap_bound(self.rows[instance], cells, target)
        else:
            upper, lower = torch.empty_like(target), torch.empty_like(target)
            kernels.run(self._kernel, (self._planes, self._parts), (instance, cells, target), (upper, lower))
        return Evaluation(upper, lower, cells[:, :0])

    def point(self, instance: Tensor, cells: Tensor, notes: Tensor) -> Tensor:
        beams = as_beams(unpack(cells)[1])
        return nearest(project(self._true_rows[instance], beams[:, None])[:, 0], self._bits)

    def split(self, instance: Tensor, cells: Tensor, notes: Tensor) -> tuple[Tensor, Tensor]:
        return halve(cells, self._parts)
