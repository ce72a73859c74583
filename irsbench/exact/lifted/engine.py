"""The `lifted` engine: a short tree of cuts through the beams that the lifted bound cannot shut out."""

import math
import time
from collections.abc import Callable
from typing import TypeVar

import torch
from torch import Tensor

from irsbench.circle import unit
from irsbench.exact.common.sign_rows import as_beams
from irsbench.exact.lifted import settings
from irsbench.exact.lifted.bound import LiftMultipliers, lifted_bound
from irsbench.exact.lifted.cells import CENTRE, SCALE, SIDE, Conditions, divide, row_width
from irsbench.exact.lifted.cuts import next_cut
from irsbench.exact.lifted.descent import DescentState, descend
from irsbench.exact.lifted.settings import DEPTH
from irsbench.exact.lifted.states import Layout, Scales
from irsbench.exact.search.engine import Evaluation
from irsbench.exact.search.limits import Limits
from irsbench.numerics.alternation import project
from irsbench.support.devices import batch_factor

Count = TypeVar("Count", int, Tensor)

LEAST_TOL = 1e-7  # its allowance for rounding is larger than the other engines'


def cell_bytes(size: int, rank: Count) -> Count:
    """The working memory for one cell of that many rows."""
    squares = rank * (rank + 1) // 2
    cubes = rank * (rank + 1) * (rank + 2) // 6
    return (
        160 * size * cubes
        + 100 * cubes**2
        + rank * squares * (56 * rank * squares + 1600 * rank + 800 * settings.LOCAL_ROWS * DEPTH)
    )


class LiftedEngine:
    """A cell is its table of conditions, a temperature, and the state of its multipliers.

    Its notes are the next cut, a good beam, and the same two after a round. A cell that is still gaining is
    its own only child.
    """

    def __init__(self, rows: Tensor, tol: float, interrupted: Callable[[], bool]) -> None:
        self._interrupted = interrupted
        self.rows = rows
        self._tol = tol
        self._layout = Layout(*rows.shape[1:])
        self._cold = self._layout.cold(DEPTH, rows.device)
        self._row_width = row_width(rows.shape[2])
        self.cell_bytes = cell_bytes(*rows.shape[1:])
        self.batch = max(1, 100_000_000 // self.cell_bytes) * batch_factor(rows.device)

    def roots(self) -> tuple[Tensor, Tensor]:
        table = self._cold.new_zeros(len(self.rows), DEPTH, self._row_width)
        table[:, 0, [SIDE, SCALE, CENTRE]] = 1
        cells = _cells(table, torch.full_like(table[:, 0, 0], settings.COLD_START), self._cold)
        return torch.arange(len(cells), device=cells.device), cells

    def bound(self, instance: Tensor, cells: Tensor, target: Tensor, seconds: float) -> Evaluation:
        rows = self.rows[instance]
        (table, heat, states) = self._parts(cells)
        used = int((table[:, :, SIDE] != 0).sum(1).max())
        cell = Conditions.of(table[:, :used])
        width = self._layout.width(used)
        seconds *= min(1, len(cells) / len(self.rows))  # so that each instance gets a turn
        limits = Limits(time.monotonic() + seconds, interrupted=self._interrupted)
        multipliers, reached, moments = descend(
            rows, cell, target, DescentState(states[:, :width], heat), self._tol, limits
        )
        upper = lifted_bound(rows, cell, target, multipliers)
        cut, beam, lower = next_cut(rows, cell, moments, (upper - target > settings.FAR) & (cell.scale == 1))
        notes = [
            cut,
            torch.view_as_real(beam).flatten(1),
            reached.heat[:, None],
            reached.states,
            states[:, width:],
        ]
        exhausted = (cell.tangent() < settings.NARROWEST) | (table[:, -1, SIDE] != 0)
        return Evaluation(upper, lower, torch.cat(notes, dim=1), (reached.heat == 0) & exhausted)

    def point(self, instance: Tensor, cells: Tensor, notes: Tensor) -> Tensor:
        return unit(project(self.rows[instance], as_beams(self._notes(notes)[1])[:, None])[:, 0])

    def split(self, instance: Tensor, cells: Tensor, notes: Tensor) -> tuple[Tensor, Tensor]:
        table = self._parts(cells)[0]
        (cut, _, heat, states) = self._notes(notes)
        gaining = heat[:, 0].nonzero()[:, 0]
        stalled = (heat[:, 0] == 0).nonzero()[:, 0]
        same = _cells(table[gaining], heat[gaining, 0], states[gaining])
        halves = self._divide(table[stalled], cut[stalled], states[stalled])
        return torch.cat([gaining, stalled, stalled]), torch.cat([same, *halves])

    def multipliers(self, instance: Tensor, cells: Tensor, notes: Tensor) -> tuple[Tensor, LiftMultipliers]:
        """The tables of conditions, and the multipliers that `bound` found for them."""
        table = self._parts(cells)[0]
        found = Scales.of(self.rows[instance], Conditions.of(table)).multipliers(
            self._notes(notes)[3], self._layout
        )
        return table, found._replace(local=found.local * table[:, :, SIDE, None, None, None].abs())

    def next_cuts(self, notes: Tensor) -> Tensor:
        """What `split` cuts along; NaN where it does not cut."""
        cut, _, heat, _ = self._notes(notes)
        return torch.where(heat == 0, cut, math.nan)

    def _divide(self, table: Tensor, cut: Tensor, states: Tensor) -> tuple[Tensor, Tensor]:
        """A child starts from its parent's state, unless it zooms in."""
        (inside, outside) = divide(table, cut)
        own = self._layout.width(0)
        each = self._layout.width(1) - own
        front, others, fresh = states.tensor_split([own + each, len(self._cold) - each], dim=1)
        warm = torch.full_like(cut[:, 0], settings.WARM_START), torch.cat([front, fresh, others], dim=1)
        zoomed = _cells(inside, torch.full_like(cut[:, 0], settings.COLD_START), self._cold)
        return torch.where(cut[:, SCALE, None] > 0, zoomed, _cells(inside, *warm)), _cells(outside, *warm)

    def _parts(self, cells: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        table, heat, states = cells.split([DEPTH * self._row_width, 1, len(self._cold)], dim=1)
        return table.unflatten(1, (DEPTH, -1)), heat[:, 0], states

    def _notes(self, notes: Tensor) -> tuple[Tensor, ...]:
        return tuple(notes.split([self._row_width, 2 * self._layout.rank, 1, len(self._cold)], dim=1))


def _cells(table: Tensor, heat: Tensor, states: Tensor) -> Tensor:
    return torch.cat([table.flatten(1), heat[:, None], states.expand(len(table), -1)], dim=1)
