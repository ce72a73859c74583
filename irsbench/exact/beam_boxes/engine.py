"""The `beam` engine: a search over transmit beams, whose dimension does not depend on M.

The best amplitude for a unit beam f is Σ|b_i f|. With discrete phases it is the same sum over real
rows and a real beam (see `sign_rows`), so one search serves both.
"""

import math

import torch
from torch import Tensor

from irsbench.circle import nearest, normalize
from irsbench.exact.beam_boxes.bound import cap_bound, disc_bound
from irsbench.exact.beam_boxes.cells import charts, halve, unpack
from irsbench.exact.beam_boxes.discs import DiscTable, disc_table
from irsbench.exact.beam_boxes.settings import NARROWEST_BOX, TILE
from irsbench.exact.common import kernels
from irsbench.exact.common.sign_rows import as_beams, sign_rows
from irsbench.exact.search.engine import Evaluation
from irsbench.numerics.alternation import project
from irsbench.problem.surfaces.surface import Surface, parts_of
from irsbench.support.devices import batch_factor


class BeamEngine:
    """Bounds a box of beams through the cap of the sphere that encloses it."""

    def __init__(self, rows: Tensor, bits: int | None, seconds: float) -> None:
        self._kernel = kernels.load("exact.beam_boxes.bound_kernel", "bound_cells", rows.device, seconds)
        self._true_rows = rows
        self._bits = bits
        self.rows = rows if bits is None else sign_rows(rows, bits)
        self._parts = 2 if bits is None else 1
        self._planes = _tiled_planes(self.rows)
        self.cell_bytes, self.batch = _sizes(
            self.rows.shape[1], 2 * rows.shape[2], bool(self._kernel), rows.device
        )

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
            upper = torch.empty_like(target)
            lower = torch.empty_like(target)
            kernels.run(self._kernel, (self._planes, self._parts), (instance, cells, target), (upper, lower))
        return Evaluation(upper, lower, cells[:, :0])

    def point(self, instance: Tensor, cells: Tensor, notes: Tensor) -> Tensor:
        beams = as_beams(unpack(cells)[1])
        return nearest(project(self._true_rows[instance], beams[:, None])[:, 0], self._bits)

    def split(self, instance: Tensor, cells: Tensor, notes: Tensor) -> tuple[Tensor, Tensor]:
        return halve(cells, self._parts)


class DiscEngine:
    """`beam` for any other surface. No turn of the beam is free, so it searches the whole real sphere."""

    def __init__(self, rows: Tensor, surface: Surface, seconds: float) -> None:
        self.rows = rows
        self._hull = parts_of(surface).elements.hull
        self._table = DiscTable(*(part.to(rows.device) for part in disc_table(surface)))
        self._kernel = kernels.load("exact.beam_boxes.disc_kernel", "bound_cells", rows.device, seconds)
        self._planes = kernels.planes(rows)
        self.cell_bytes, self.batch = _sizes(
            rows.shape[1], 2 * rows.shape[2], bool(self._kernel), rows.device
        )

    def roots(self) -> tuple[Tensor, Tensor]:
        count = len(self.rows)
        width = 2 * self.rows.shape[2]
        cells = charts(list(range(width)), width, 1, self.rows.device).repeat(2, 1)
        # The first half of the cells are the faces of a cube where a coordinate is 1. The rest have −1.
        cells[width:, 1 : 1 + width] *= -1
        return torch.arange(count, device=cells.device).repeat_interleave(len(cells)), cells.repeat(count, 1)

    def bound(self, instance: Tensor, cells: Tensor, target: Tensor, seconds: float) -> Evaluation:
        if self._kernel is None:
            rows = self.rows[instance]
            points = self.point(instance, cells, cells)
            beams = normalize(as_beams(unpack(cells)[1]))
            # Re(uᴴ B f) ≤ ‖Bᴴu‖ for a unit beam f, so the point reaches at least this amplitude.
            lower = (points.conj()[:, None] @ rows @ beams[:, :, None]).real[:, 0, 0]
            upper = disc_bound(rows, self._table, cells, lower, target)
        else:
            upper = torch.empty_like(target)
            lower = torch.empty_like(target)
            kernels.run(self._kernel, (self._planes, *self._table), (instance, cells, target), (upper, lower))
        return Evaluation(upper, lower, cells[:, :0], final=unpack(cells)[2].amax(1) < NARROWEST_BOX)

    def point(self, instance: Tensor, cells: Tensor, notes: Tensor) -> Tensor:
        z = project(self.rows[instance], as_beams(unpack(cells)[1])[:, None])[:, 0]
        return torch.nn.functional.pad(self._hull.best(z[:, :-1]).conj(), (0, 1), value=1.0)

    def split(self, instance: Tensor, cells: Tensor, notes: Tensor) -> tuple[Tensor, Tensor]:
        return halve(cells, 1)


def _tiled_planes(rows: Tensor) -> Tensor:
    """(N, tiles, planes, size). Rows of zeros fill the tiles up to whole vector instructions."""
    tiles = math.ceil(rows.shape[1] / TILE)
    size = 16 * math.ceil(rows.shape[1] / tiles / 16)
    padded = torch.nn.functional.pad(rows, (0, 0, 0, tiles * size - rows.shape[1]))
    return kernels.planes(padded.reshape(-1, size, rows.shape[2])).reshape(len(rows), tiles, -1, size)


def _sizes(size: int, width: int, compiled: bool, device: torch.device) -> tuple[int, int]:
    """The bytes for bounding a cell, and the cells in a batch."""
    cell_bytes = 64 * width if compiled else 8 * size * (8 * width + 16) + 32 * width**2
    operations = (size + 8 * width) * width
    batch = max(2, (40_000_000 if compiled else 1_000_000) // operations)
    return cell_bytes, min(batch, 32768) * batch_factor(device)
