"""The engine for several rows. A cell is arcs of phases and a box of uplink powers, split in turn.

An ascent on the cell's relaxation chooses a cut. The cut turns the cell into one user's gain with K·Nt
antennas, which the `arc` engine bounds.
"""

import time
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.circle import nearest, squared
from irsbench.exact.criteria.bound import Box
from irsbench.exact.criteria.boxes import halve
from irsbench.exact.criteria.criterion import Criterion, Mixing
from irsbench.exact.numerics import kernels
from irsbench.exact.numerics.circle_form import CircleForm
from irsbench.exact.numerics.rounding import rounding_allowance
from irsbench.exact.numerics.sign_rows import as_beams
from irsbench.exact.phase_arcs.ascent_engine import STIR, Answers, ArcEngine
from irsbench.exact.phase_arcs.ascent_settings import COLUMNS
from irsbench.exact.phase_arcs.cells import Arcs, anchored_roots, bisect, doubtful_row, strongest_row
from irsbench.exact.search.engine import Evaluation
from irsbench.exact.several_users.problems import Problems
from irsbench.exact.several_users.settings import (
    BOX_FIRST,
    DAMPING,
    ENOUGH,
    FIRST_STEPS,
    INERTIA,
    NARROWEST,
    SLACK,
    STEPS,
    WIDTH_BLAME,
)
from irsbench.numerics.alternation import frobenius, project, scattered
from irsbench.support.devices import batch_factor


class Cell(NamedTuple):
    """The parts of N cells. `powers` and `sums` are a warm start; `sums` is Σ b_iᴴ w_i, as real numbers."""

    arcs: Tensor
    low: Tensor
    high: Tensor
    powers: Tensor
    sums: Tensor


class UsersEngine:
    """`rows` are (N, K, n, Nt), in the surface's circle form and times the criterion's scale.

    Unless that form is complete, states lie inside its circle and so outside any narrow arc. Only boxes
    are split then.
    """

    def __init__(self, rows: Tensor, form: CircleForm, criterion: Criterion, seconds: float) -> None:
        self.rows, self._bits, self._criterion, self._seconds = rows, form.bits, criterion, seconds
        self._split_arcs = form.complete
        self._kernel = None
        if criterion.numbers is not None:
            self._kernel = kernels.load("exact.several_users.ascent_kernel", "tune", rows.device, seconds)
        self._sides = criterion.root_box(1).low.shape[1]
        _, self._users, self.size, antennas = rows.shape
        wide, width = rows.transpose(1, 2).flatten(2), self._users * antennas
        self._norm = squared(wide).sum(2).sqrt().sum(1).clamp(min=1e-150)
        self._wide = wide / self._norm[:, None, None]
        self._planes, self._stir = kernels.planes(self._wide), scattered(COLUMNS, width, rows.device)
        self.cell_bytes = 16 * self.size * (12 * width + 8 * COLUMNS) + 128 * width**2
        self.batch = max(
            1 if width > 256 else 4,
            (1_500_000 if self._kernel else 200_000) // ((self.size + 2 * width) * (width + 4)),
        )
        self.batch *= batch_factor(rows.device)

    def unpack(self, cells: Tensor) -> Cell:
        """Views of the cells' parts."""
        widths = [2 * self.size, *[self._sides] * 3]
        return Cell(*cells.split([*widths, cells.shape[1] - sum(widths)], dim=1))

    def roots(self) -> tuple[Tensor, Tensor]:
        count, box = len(self.rows), self._criterion.root_box(len(self.rows))
        sums = torch.view_as_real(self._stir * squared(self._wide).sum(1, keepdim=True).sqrt()).flatten(1)
        powers = box.high / box.high.sum(1, keepdim=True).clamp(min=1)
        cells = torch.cat([anchored_roots(strongest_row(self._wide), self.size), *box, powers, sums], dim=1)
        return torch.arange(count, device=cells.device), cells

    def bound(self, instance: Tensor, cells: Tensor, target: Tensor, seconds: float) -> Evaluation:
        """The notes are the cell with its new warm start, the means, and which arc or side to split."""
        criterion, cell, rows = self._criterion, self.unpack(cells), self.rows[instance]
        box = Box(cell.low, cell.high)
        sums, powers, means = self._relax(instance, cell, target, time.monotonic() + seconds)
        free = (cell.arcs[:, self.size :] > 0).sum(1)
        # At a high SNR the filters for a single point need its channels exactly.
        exact = torch.nn.functional.pad(means[:, None] @ self._wide[instance].conj(), (0, 0, 0, COLUMNS - 1))
        sums = torch.where(free[:, None, None] == 0, exact, sums)
        relaxed = self._channels(instance, sums)
        cut = criterion.choose_cut(relaxed, box, powers)[0].valid()
        ceiling, beams = criterion.ceiling(cut, box), cut.times(sums.conj()).conj()
        least = ceiling.at(squared(self._norm[instance, None, None] * beams).sum((1, 2)))
        # A cell that cannot reach its target aims just above its least bound, which narrows the interval.
        aim = torch.fmax(target, least + SLACK * (least - target))
        gain, strength = self._gain_bound(rows, cell.arcs, cut, beams, ceiling.for_score(aim))
        upper = ceiling.at(gain)

        reached = criterion.score(_channels_at(nearest(means, self._bits), rows), powers)
        if criterion.exact and self._bits:  # a cell with no free arc is a single point
            score = criterion.score(_channels_at(Arcs.of(cell.arcs, self.size).direction, rows), powers)
            upper = torch.where(free == 0, score * (1 + 1e-12), upper)
        choice = doubtful_row(cell.arcs, means, strength, self._bits)
        has_arc, has_box = (free > 0) & self._split_arcs, (box.high - box.low > NARROWEST * box.high).any(1)
        # What the box adds to the bound, against what the arcs add, decides between a side and an arc.
        gap = least - criterion.score(relaxed, powers) if criterion.rates else torch.zeros_like(least)
        has_box &= self._split_arcs | ~(gap < ENOUGH * (upper - target))
        on_arc = has_arc & (BOX_FIRST * free.double().sqrt() * gap < upper - gap - reached)
        if criterion.rates and len(on_box := (has_box & ~on_arc).nonzero()[:, 0]):
            sides = Box(box.low[on_box], box.high[on_box])
            choice[on_box] = -1 - self._side_to_split(relaxed[on_box], sides, powers[on_box], gap[on_box])
        warm = cell._replace(powers=powers, sums=torch.view_as_real(sums).flatten(1))
        notes = torch.cat([choice[:, None], torch.view_as_real(means).flatten(1), *warm], dim=1)
        return Evaluation(upper, reached * self._split_arcs, notes, final=~(has_arc | has_box))

    def point(self, instance: Tensor, cells: Tensor, notes: Tensor) -> Tensor:
        return nearest(as_beams(notes[:, 1 : 1 + 2 * self.size]), self._bits)

    def split(self, instance: Tensor, cells: Tensor, notes: Tensor) -> tuple[Tensor, Tensor]:
        choice, means, warm = (
            notes[:, 0].long(),
            as_beams(notes[:, 1 : 1 + 2 * self.size]),
            notes[:, 1 + 2 * self.size :],
        )
        parent, by_arc = bisect(warm, choice.clamp(min=0), means, self._bits)
        cell, halves = self.unpack(warm[parent]), halve(Box(*self.unpack(warm)[1:3]), -1 - choice)
        by_box = torch.cat([cell.arcs, *halves, cell.powers.clamp(*halves), cell.sums], dim=1)
        return parent, torch.where(choice[parent, None] < 0, by_box, by_arc)

    def _side_to_split(self, relaxed: Tensor, box: Box, powers: Tensor, gap: Tensor) -> Tensor:
        """(N,) the user who is most to blame for the box's `gap`."""
        widths = (
            (box.high - box.low) / (box.high + 0.1) * gap.nan_to_num(1, 1, 1).abs().clamp(min=1e-12)[:, None]
        )
        return (self._criterion.box_gaps(relaxed, box, powers) + WIDTH_BLAME * widths).argmax(1)

    def _gain_bound(
        self, rows: Tensor, arcs: Tensor, cut: Mixing, beams: Tensor, goal: Tensor
    ) -> tuple[Tensor, Tensor]:
        """(N,) a proved c, and the (N, n) weight of each row in it."""
        wide = rows.transpose(1, 2).flatten(2)
        mixed, rounding = cut.times(wide), cut.rounding(wide)
        strength = squared(mixed).sum(2).sqrt()
        scale = strength.sum(1).clamp(min=1e-150)
        engine = ArcEngine(mixed / scale[:, None, None], self._bits, self._seconds)
        every, goal = (
            torch.arange(len(rows), device=rows.device),
            goal.nan_to_num().clamp(min=0).sqrt() / scale,
        )
        amplitude = engine.solve(every, arcs, goal * (1 - 1e-9), beams / frobenius(beams))
        amplitude = amplitude + rounding_allowance(self.size, mixed.shape[2], self._bits)
        return torch.where(amplitude >= 0, (scale * amplitude + rounding) ** 2, torch.inf), strength**1.5

    def _channels(self, instance: Tensor, sums: Tensor) -> Tensor:
        """(N, K, columns·Nt) channels whose Γ is the relaxation's."""
        return self._norm[instance, None, None] * sums.conj().reshape(
            len(sums), COLUMNS, self._users, -1
        ).transpose(1, 2).flatten(2)

    def _relax(
        self, instance: Tensor, cell: Cell, target: Tensor, deadline: float
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The sums, powers and mean coefficients near the relaxation's optimum."""
        sums = as_beams(cell.sums).unflatten(1, (COLUMNS, -1))
        sums, powers = (
            sums
            + STIR
            * self._stir
            * (self._users * squared(sums).sum(1, keepdim=True)).sqrt()
            * self.rows.shape[3] ** 0.5,
            cell.powers.clamp(min=1e-3 * cell.high),
        )
        if self._kernel:
            assert self._criterion.numbers is not None
            means = sums.new_empty(len(sums), self.size)
            problems = Problems(
                self._planes.numpy(),
                self._norm.contiguous().numpy(),
                self._criterion.numbers.contiguous().numpy(),
                real=self._bits == 1,
                rates=self._criterion.rates,
            )
            outputs = torch.view_as_real(sums).flatten(2), powers, torch.view_as_real(means).flatten(1)
            inputs = instance, cell.arcs, cell.low, cell.high, target
            kernels.run(self._kernel, (problems,), inputs, outputs)
            return sums, powers, means
        rows, answer, box, previous = (
            self._wide[instance],
            Answers(Arcs.of(cell.arcs, self.size)),
            Box(cell.low, cell.high),
            sums,
        )
        cold = self._criterion.numbers is None and not cell.powers.any(1).all()
        for _ in range(FIRST_STEPS if cold else STEPS):
            cut, powers = self._criterion.choose_cut(self._channels(instance, sums), box, powers, rough=True)
            beams = cut.valid().pull(sums.conj()).conj()
            z = project(rows, beams / frobenius(beams))
            answers = answer(z.real + 0j if self._bits == 1 else z)
            step = DAMPING * (project(rows.mH, answers) - sums) + INERTIA * (sums - previous)
            previous, sums = sums, sums + step
            if time.monotonic() > deadline:
                break
        return sums, powers, answers[:, 0]


def _channels_at(points: Tensor, rows: Tensor) -> Tensor:
    """(N, K, Nt) the effective channels that (N, n) points of the tree stand for.

    The tree knows a point only up to a common turn. A cut does not see that turn, but a value may. So the
    point is turned until the direct link has the coefficient 1.
    """
    coefficients = points.conj() * points[:, -1:]
    return (coefficients[:, None, None] @ rows)[:, :, 0]
