"""The `lifted` engine: a short tree of caps round the beams that the lifted bound cannot shut out."""

import math
import time
from collections.abc import Callable
from typing import TypeVar

import torch
from torch import Tensor

from irsbench.circle import unit
from irsbench.exact.lifted import settings
from irsbench.exact.lifted.bound import Multipliers, lifted_bound
from irsbench.exact.lifted.cells import CENTRE, SCALE, SIDE, Caps, cap_row, divide
from irsbench.exact.lifted.descent import Progress, descend
from irsbench.exact.lifted.settings import CAPS
from irsbench.exact.lifted.states import Layout, Scales
from irsbench.exact.numerics import kernels
from irsbench.exact.numerics.ascent import ascend, project
from irsbench.exact.numerics.sign_rows import as_beams
from irsbench.exact.search.engine import Evaluation
from irsbench.exact.search.limits import Limits

Count = TypeVar("Count", int, Tensor)

LEAST_TOL = 1e-7  # its allowance for rounding is larger than the other engines'


def cell_bytes(size: int, rank: Count) -> Count:
    """The working memory for one cell of that many rows."""
    squares, cubes = rank * (rank + 1) // 2, rank * (rank + 1) * (rank + 2) // 6
    return (
        160 * size * cubes
        + 100 * cubes**2
        + rank * squares * (56 * rank * squares + 1600 * rank + 800 * CAPS)
    )


class LiftedEngine:
    """A cell is its table of caps, a temperature, and the state of its multipliers.

    Its notes are the next cap, a good beam, and the same two after a round. A cell that is still gaining is
    its own only child.
    """

    def __init__(self, rows: Tensor, tol: float, interrupted: Callable[[], bool]) -> None:
        self._interrupted = interrupted
        self.rows, self._tol, self._layout = rows, tol, Layout(*rows.shape[1:])
        self._cold, self._cap_width = self._layout.cold(CAPS, rows.device), CENTRE + 2 * rows.shape[2]
        self.cell_bytes = cell_bytes(*rows.shape[1:])
        self.batch = max(1, 100_000_000 // self.cell_bytes) * kernels.batch_factor(rows.device)

    def roots(self) -> tuple[Tensor, Tensor]:
        table = self._cold.new_zeros(len(self.rows), CAPS, self._cap_width)
        table[:, 0, [SIDE, SCALE, CENTRE]] = 1
        cells = _cells(table, torch.full_like(table[:, 0, 0], settings.COLD_START), self._cold)
        return torch.arange(len(cells), device=cells.device), cells

    def bound(self, instance: Tensor, cells: Tensor, target: Tensor, seconds: float) -> Evaluation:
        rows, (table, heat, states) = self.rows[instance], self._parts(cells)
        used = int((table[:, :, SIDE] != 0).sum(1).max())
        caps, width = Caps.of(table[:, :used]), self._layout.width(used)
        seconds *= min(1, len(cells) / len(self.rows))  # so that each instance gets a turn
        limits = Limits(time.monotonic() + seconds, interrupted=self._interrupted)
        multipliers, reached, scatter = descend(
            rows, caps, target, Progress(states[:, :width], heat), self._tol, limits
        )
        upper = lifted_bound(rows, caps, target, multipliers)
        cap, beam, lower = _next_cap(rows, caps, scatter, (upper - target > settings.FAR) & (caps.scale == 1))
        notes = [
            cap,
            torch.view_as_real(beam).flatten(1),
            reached.heat[:, None],
            reached.states,
            states[:, width:],
        ]
        exhausted = (caps.tangent() < settings.NARROWEST) | (table[:, -1, SIDE] != 0)
        return Evaluation(upper, lower, torch.cat(notes, dim=1), (reached.heat == 0) & exhausted)

    def point(self, instance: Tensor, cells: Tensor, notes: Tensor) -> Tensor:
        return unit(project(self.rows[instance], as_beams(self._notes(notes)[1])[:, None])[:, 0])

    def split(self, instance: Tensor, cells: Tensor, notes: Tensor) -> tuple[Tensor, Tensor]:
        table, (cap, _, heat, states) = self._parts(cells)[0], self._notes(notes)
        gaining, stalled = heat[:, 0].nonzero()[:, 0], (heat[:, 0] == 0).nonzero()[:, 0]
        same = _cells(table[gaining], heat[gaining, 0], states[gaining])
        halves = self._divide(table[stalled], cap[stalled], states[stalled])
        return torch.cat([gaining, stalled, stalled]), torch.cat([same, *halves])

    def multipliers(self, instance: Tensor, cells: Tensor, notes: Tensor) -> tuple[Tensor, Multipliers]:
        """The tables of caps, and the multipliers that `bound` found for them."""
        table = self._parts(cells)[0]
        found = Scales.of(self.rows[instance], Caps.of(table)).multipliers(
            self._notes(notes)[3], self._layout
        )
        return table, found._replace(local=found.local * table[:, :, SIDE, None, None, None].abs())

    def next_caps(self, notes: Tensor) -> Tensor:
        """What `split` cuts along; NaN where it does not cut."""
        cap, _, heat, _ = self._notes(notes)
        return torch.where(heat == 0, cap, math.nan)

    def _divide(self, table: Tensor, cap: Tensor, states: Tensor) -> tuple[Tensor, Tensor]:
        """A child starts from its parent's state, unless it zooms in."""
        (inside, outside), own = divide(table, cap), self._layout.width(0)
        each = self._layout.width(1) - own
        shared, of_frame, of_others, fresh = states.tensor_split(
            [own, own + each, len(self._cold) - each], dim=1
        )
        zoomed, warm = cap[:, SCALE] < 1, torch.full_like(cap[:, 0], settings.WARM_START)
        first = torch.where(
            zoomed[:, None], self._cold, torch.cat([shared, fresh, of_frame, of_others], dim=1)
        )
        second = torch.cat([shared, of_frame, fresh, of_others], dim=1)
        return _cells(inside, warm.masked_fill(zoomed, settings.COLD_START), first), _cells(
            outside, warm, second
        )

    def _parts(self, cells: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        table, heat, states = cells.split([CAPS * self._cap_width, 1, len(self._cold)], dim=1)
        return table.unflatten(1, (CAPS, -1)), heat[:, 0], states

    def _notes(self, notes: Tensor) -> tuple[Tensor, ...]:
        return tuple(notes.split([self._cap_width, self._cap_width - CENTRE, 1, len(self._cold)], dim=1))


def _cells(table: Tensor, heat: Tensor, states: Tensor) -> Tensor:
    return torch.cat([table.flatten(1), heat[:, None], states.expand(len(table), -1)], dim=1)


def _next_cap(rows: Tensor, caps: Caps, scatter: Tensor, far: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The cap to split on; the peak that a climb from the mean beam reaches; and that peak's amplitude.

    The cap lies round the peak if the cell holds it. Otherwise it lies round the mean, and cuts through the
    scatter.
    """
    axes = caps.axes()
    values, vectors = torch.linalg.eigh((axes @ scatter @ axes.mH).nan_to_num())
    peak, amplitude = ascend(rows, vectors[:, None, :, -1], unit, 30)
    held, widest = caps.hold(peak)[:, 0], caps.tangent()
    through = (values[:, :-1].sum(1) / values[:, -1]).sqrt().nan_to_num()
    through = through.clamp(
        settings.LEAST_CAP * widest.clamp(max=1), (settings.MOST_CAP * widest).clamp(max=1)
    )
    tangent = torch.where(held, settings.PEAK_CAP * widest.clamp(max=1), through)
    scale = torch.where(far & (tangent >= settings.PEAK_CAP), 1, settings.ZOOM * tangent)
    return (
        cap_row(torch.where(held[:, None], peak[:, 0], vectors[:, :, -1]), tangent, scale),
        peak[:, 0],
        amplitude,
    )
