"""The `arc` engine: the anchored tree of arcs, with its relaxations solved by alternating ascent."""

import math
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from irsbench.circle import nearest, squared
from irsbench.exact import kernels
from irsbench.exact.arcs import Arcs, anchored_roots, arc_bound, bisect, strongest_row
from irsbench.exact.ascent import TINY, ascend, frobenius, project, scattered
from irsbench.exact.engine import Evaluation
from irsbench.exact.signs import as_beams, sign_rows

COLUMNS = 4
MAX_STEPS = 80
BLOCK = 10
STIR = 0.03


def multipliers(z: Tensor, arcs: Arcs) -> tuple[Tensor, Tensor]:
    """ι and ν (N, n) such that w = ιz + νa·e₁ is the unit vector on the arc's cap nearest to z (N, k, n)."""
    along, size = (arcs.direction.conj() * z[:, 0]).real, squared(z).sum(1)
    stiffness = arcs.sine * ((size - along**2).clamp(min=0) + TINY).rsqrt()
    pull = arcs.cosine - along * stiffness
    on_rim = (pull > 0) & (arcs.cosine > -1)
    return torch.where(on_rim, stiffness, (size + TINY).rsqrt()), torch.where(on_rim, pull, 0)


def onto_caps(z: Tensor, arcs: Arcs) -> Tensor:
    """The answers w (N, k, n) of rows that are confined to arcs."""
    stiffness, pull = multipliers(z, arcs)
    answers = stiffness[:, None] * z
    answers[:, 0] += pull * arcs.direction
    return answers


class Arc:
    """The relaxation is factored as V = W Wᴴ with four columns, and the anchor's row of W is e₁.

    So the first column of W is the mean of the coefficients, and an arc is a spherical cap for a row
    of W. A cell ends with its parent's beams as a warm start.
    """

    def __init__(self, rows: Tensor, bits: int | None, fused: bool) -> None:
        self._true_rows, self._bits = rows, bits
        # With one bit the coefficients are real, and the real relaxation is much the tighter.
        self.rows = sign_rows(rows, 1).to(rows.dtype) if bits == 1 else rows
        _, self.size, rank = self.rows.shape
        self._strength = squared(self.rows).sum(2).sqrt()
        self._stir = scattered(COLUMNS, rank, rows.device)
        if bits == 1:
            self._stir = self._stir.real.to(rows.dtype)
        self._solve: Callable[[Tensor, Tensor, Tensor, Tensor], tuple[Tensor, Tensor, Tensor]]
        self._solve = partial(self._solve_fused, kernels.planes(self.rows)) if fused else self._solve_batched
        self.cell_bytes = 16 * self.size * (4 * rank + 8 * COLUMNS) + 128 * rank**2
        self.batch = max(2, (1_000_000 if fused else 150_000) // ((self.size + 2 * rank) * (rank + 4)))
        self.batch *= kernels.batch_factor(rows.device)

    def roots(self) -> tuple[Tensor, Tensor]:
        count = len(self.rows)
        beams = torch.view_as_real(self._stir).flatten().expand(count, -1)
        cells = torch.cat([anchored_roots(strongest_row(self.rows), self.size), beams], dim=1)
        return torch.arange(count, device=cells.device), cells

    def bound(self, instance: Tensor, cells: Tensor, target: Tensor, seconds: float) -> Evaluation:
        # A column that has shrunk to zero would never grow again, so each start is stirred a little.
        beams = as_beams(cells[:, 2 * self.size :]).unflatten(1, (COLUMNS, -1)) + STIR * self._stir
        upper, beams, means = self._solve(instance, cells, target, beams)
        notes = torch.cat([means, beams.flatten(1)], dim=1)
        rows = self._true_rows[instance]
        lower = squared(self._round(rows, notes).conj()[:, None] @ rows).sum((1, 2)).sqrt()
        return Evaluation(upper, lower, notes)

    def point(self, instance: Tensor, cells: Tensor, notes: Tensor) -> Tensor:
        return self._round(self._true_rows[instance], notes)

    def split(self, instance: Tensor, cells: Tensor, notes: Tensor) -> tuple[Tensor, Tensor]:
        means, half = notes[:, : self.size], cells[:, self.size : 2 * self.size]
        row = (self._doubt(instance, cells, means) - 2 * (half == 0).double()).argmax(1)
        cells = torch.cat([cells[:, : 2 * self.size], torch.view_as_real(notes[:, self.size :]).flatten(1)], dim=1)
        return bisect(cells, self.size, row, self._bits, means.gather(1, row[:, None])[:, 0].angle())

    def _doubt(self, instance: Tensor, cells: Tensor, means: Tensor) -> Tensor:
        """(N, n) how much of the relaxation's excess each row accounts for."""
        reach = squared(means).sqrt() if self._bits is None else (nearest(means, self._bits).conj() * means).real
        return (1 - reach) * self._strength[instance]

    def _round(self, rows: Tensor, notes: Tensor) -> Tensor:
        """The best coefficients for the mean beam."""
        beam = notes[:, self.size : self.size + self.rows.shape[2]]
        beam = as_beams(beam.real) if self._bits == 1 else beam
        return nearest(project(rows, beam[:, None])[:, 0], self._bits)

    def _solve_batched(
        self, instance: Tensor, cells: Tensor, target: Tensor, beams: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Bounds (N,), beams (N, k, r) and means (N, n). A cell stops once its fate is clear."""
        upper = torch.full_like(target, math.inf)
        means = beams.new_empty(len(cells), self.size)
        active = torch.arange(len(cells), device=cells.device)
        for _ in range(0, MAX_STEPS, BLOCK):
            rows, arcs = self.rows[instance[active]], Arcs.of(cells[active], self.size)
            start = beams[active] / frobenius(beams[active])
            beams[active], relaxed = ascend(rows, start, partial(onto_caps, arcs=arcs), BLOCK)
            z = project(rows, beams[active])
            means[active] = onto_caps(z, arcs)[:, 0]
            upper[active] = torch.fmin(upper[active], arc_bound(rows, arcs, *multipliers(z, arcs)))
            active = active[(relaxed <= target[active]) & (upper[active] > target[active])]
            if not len(active):
                break
        return upper, beams, means

    def _solve_fused(
        self, planes: Tensor, instance: Tensor, cells: Tensor, target: Tensor, beams: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        from irsbench.exact.kernels.arc import solve_cells

        upper, means = torch.empty_like(target), beams.new_empty(len(cells), self.size)
        real_beams, real_means = torch.view_as_real(beams).flatten(2), torch.view_as_real(means).flatten(1)
        kernels.run(solve_cells, planes, instance, cells, target, real_beams, upper, real_means)
        return upper, beams, means
