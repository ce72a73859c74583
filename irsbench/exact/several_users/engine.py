"""The engine for several rows. A cell is arcs of phases and a box of uplink powers, split in turn.

An ascent on the cell's relaxation chooses a cut. The cut turns the cell into one user's gain with K·Nt
antennas, which the `arc` engine bounds.
"""

import time
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.circle import nearest, squared
from irsbench.exact.common import kernels
from irsbench.exact.common.circle_form import CircleForm
from irsbench.exact.common.rounding import rounding_allowance
from irsbench.exact.common.sign_rows import as_beams
from irsbench.exact.criteria.bound import Box
from irsbench.exact.criteria.boxes import halve
from irsbench.exact.criteria.criterion import Criterion, Mixing
from irsbench.exact.phase_arcs.ascent_engine import STIR, Answers, ArcEngine
from irsbench.exact.phase_arcs.ascent_settings import COLUMNS
from irsbench.exact.phase_arcs.cells import Arcs, anchored_roots, bisect, doubtful_row, strongest_row
from irsbench.exact.search.engine import Evaluation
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
    Problems,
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


class Notes(NamedTuple):
    """What `bound` hands to `point` and `split`, for N cells."""

    on_box: Tensor
    """(N,) bool: whether a side of the box is split, and not an arc."""
    choice: Tensor
    """(N,) that side or that arc."""
    means: Tensor
    """(N, n) the relaxation's mean coefficients."""
    cells: Tensor
    """The cells with their new warm starts."""

    def packed(self) -> Tensor:
        """As rows of real numbers."""
        means = torch.view_as_real(self.means).flatten(1)
        return torch.cat([self.on_box[:, None], self.choice[:, None], means, self.cells], dim=1)

    @staticmethod
    def unpacked(notes: Tensor, size: int) -> "Notes":
        """The inverse of `packed`, for `size` coefficients."""
        on_box, choice, means, cells = notes.tensor_split([1, 2, 2 + 2 * size], dim=1)
        return Notes(on_box[:, 0].bool(), choice[:, 0].long(), as_beams(means), cells)


class UsersEngine:
    """`rows` are (N, K, n, Nt), in the surface's circle form and times the criterion's scale.

    Unless that form is complete, states lie inside its circle and so outside any narrow arc. Only boxes
    are split then.
    """

    def __init__(self, rows: Tensor, form: CircleForm, criterion: Criterion, seconds: float) -> None:
        self.rows = rows
        self._bits = form.bits
        self._criterion = criterion
        self._seconds = seconds
        self._split_arcs = form.complete
        self._kernel = None
        if criterion.numbers is not None:
            self._kernel = kernels.load("exact.several_users.ascent_kernel", "tune", rows.device, seconds)
        self._sides = criterion.root_box(1).low.shape[1]
        _, self._users, self.size, antennas = rows.shape
        wide = rows.transpose(1, 2).flatten(2)
        width = self._users * antennas
        self._norm = squared(wide).sum(2).sqrt().sum(1).clamp(min=1e-150)
        self._wide = wide / self._norm[:, None, None]
        self._planes = kernels.planes(self._wide)
        self._stir = scattered(COLUMNS, width, rows.device)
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
        count = len(self.rows)
        box = self._criterion.root_box(len(self.rows))
        sums = torch.view_as_real(self._stir * squared(self._wide).sum(1, keepdim=True).sqrt()).flatten(1)
        powers = box.high / box.high.sum(1, keepdim=True).clamp(min=1)
        cells = torch.cat([anchored_roots(strongest_row(self._wide), self.size), *box, powers, sums], dim=1)
        return torch.arange(count, device=cells.device), cells

    def bound(self, instance: Tensor, cells: Tensor, target: Tensor, seconds: float) -> Evaluation:
        criterion = self._criterion
        cell = self.unpack(cells)
        rows = self.rows[instance]
        box = Box(cell.low, cell.high)
        free_arcs = (cell.arcs[:, self.size :] > 0).sum(1)

        # The relaxation only chooses the cut. Any valid cut gives a true bound.
        sums, powers, means = self._relax(instance, cell, target, time.monotonic() + seconds)
        # At a high SNR the filters for a single point need its channels exactly.
        exact = torch.nn.functional.pad(means[:, None] @ self._wide[instance].conj(), (0, 0, 0, COLUMNS - 1))
        sums = torch.where(free_arcs[:, None, None] == 0, exact, sums)
        relaxed = self._channels(instance, sums)
        cut = criterion.choose_cut(relaxed, box, powers)[0].valid()

        # Over the box, score ≤ ceiling(‖cut · H‖²). The ceiling rises, so a bound on that gain is enough.
        ceiling = criterion.ceiling(cut, box)
        beams = cut.times(sums.conj()).conj()
        least_bound = ceiling.at(squared(self._norm[instance, None, None] * beams).sum((1, 2)))
        # A cell that cannot reach its target aims just above its least bound, which narrows the interval.
        aim = torch.fmax(target, least_bound + SLACK * (least_bound - target))
        gain, strength = self._gain_bound(rows, cell.arcs, cut, beams, ceiling.for_score(aim))
        upper = ceiling.at(gain)
        reached = criterion.score(_channels_at(nearest(means, self._bits), rows), powers)
        if criterion.exact and self._bits:  # a cell with no free arc is a single point
            score = criterion.score(_channels_at(Arcs.of(cell.arcs, self.size).direction, rows), powers)
            upper = torch.where(free_arcs == 0, score * (1 + 1e-12), upper)

        # What the box adds to the bound, against what the arcs add, decides between a side and an arc.
        box_gap = torch.zeros_like(least_bound)
        if criterion.rates:
            box_gap = least_bound - criterion.score(relaxed, powers)
        arc_gap = upper - box_gap - reached
        has_arc = (free_arcs > 0) & self._split_arcs
        has_box = (box.high - box.low > NARROWEST * box.high).any(1)
        has_box &= self._split_arcs | ~(box_gap < ENOUGH * (upper - target))
        on_arc = has_arc & (BOX_FIRST * free_arcs.double().sqrt() * box_gap < arc_gap)
        on_box = has_box & ~on_arc & criterion.rates
        choice = doubtful_row(cell.arcs, means, strength, self._bits)
        if criterion.rates and len(some := on_box.nonzero()[:, 0]):
            sides = Box(box.low[some], box.high[some])
            choice[some] = self._side_to_split(relaxed[some], sides, powers[some], box_gap[some])

        warm = cell._replace(powers=powers, sums=torch.view_as_real(sums).flatten(1))
        notes = Notes(on_box, choice, means, torch.cat(warm, dim=1))
        return Evaluation(upper, reached * self._split_arcs, notes.packed(), final=~(has_arc | has_box))

    def point(self, instance: Tensor, cells: Tensor, notes: Tensor) -> Tensor:
        return nearest(Notes.unpacked(notes, self.size).means, self._bits)

    def split(self, instance: Tensor, cells: Tensor, notes: Tensor) -> tuple[Tensor, Tensor]:
        """Both kinds of children are made for every cell, and each cell keeps those of its own kind."""
        on_box, choice, means, warm = Notes.unpacked(notes, self.size)
        parent, by_arc = bisect(warm, choice.masked_fill(on_box, 0), means, self._bits)
        whole = self.unpack(warm)
        halves = halve(Box(whole.low, whole.high), choice.masked_fill(~on_box, -1))
        child = self.unpack(warm[parent])
        by_box = torch.cat([child.arcs, *halves, child.powers.clamp(*halves), child.sums], dim=1)
        return parent, torch.where(on_box[parent, None], by_box, by_arc)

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
        mixed = cut.times(wide)
        rounding = cut.rounding(wide)
        strength = squared(mixed).sum(2).sqrt()
        scale = strength.sum(1).clamp(min=1e-150)
        engine = ArcEngine(mixed / scale[:, None, None], self._bits, self._seconds)
        every = torch.arange(len(rows), device=rows.device)
        goal = goal.nan_to_num().clamp(min=0).sqrt() / scale
        amplitude = engine.solve(every, arcs, goal * (1 - 1e-9), beams / frobenius(beams))
        # ‖cut · H‖ ≤ the engine's bound, plus its own rounding, plus that of multiplying by the cut.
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
        # Columns or powers of exactly 0 would have no gradient, so the warm start is stirred a little.
        column_norms = (self._users * squared(sums).sum(1, keepdim=True)).sqrt()
        sums = sums + STIR * self._stir * column_norms * self.rows.shape[3] ** 0.5
        powers = cell.powers.clamp(min=1e-3 * cell.high)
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
        rows = self._wide[instance]
        answer = Answers(Arcs.of(cell.arcs, self.size))
        box = Box(cell.low, cell.high)
        previous = sums
        cold = self._criterion.numbers is None and not cell.powers.any(1).all()
        for _ in range(FIRST_STEPS if cold else STEPS):
            cut, powers = self._criterion.choose_cut(self._channels(instance, sums), box, powers, rough=True)
            beams = cut.valid().pull(sums.conj()).conj()
            z = project(rows, beams / frobenius(beams))
            answers = answer(z.real + 0j if self._bits == 1 else z)
            step = DAMPING * (project(rows.mH, answers) - sums) + INERTIA * (sums - previous)
            previous = sums
            sums = sums + step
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
