"""The `arc` engine: the anchored tree of arcs, with its relaxations solved by alternating ascent."""

import math
from functools import partial

import torch
from torch import Tensor

from irsbench.circle import nearest, squared
from irsbench.exact.numerics import kernels
from irsbench.exact.numerics.ascent import ascend, frobenius, project, scattered
from irsbench.exact.numerics.constants import TINY
from irsbench.exact.numerics.sign_rows import as_beams, sign_rows
from irsbench.exact.phase_arcs.ascent_settings import COLUMNS, MAX_STEPS, RIM_STEPS
from irsbench.exact.phase_arcs.bound import Multipliers, arc_bound
from irsbench.exact.phase_arcs.cells import Arcs, anchored_roots, bisect, doubtful_row, strongest_row
from irsbench.exact.search.engine import Evaluation

BLOCK = 10  # steps between two bounds, in PyTorch
STIR = 0.03


def answer(z: Tensor, arcs: Arcs) -> tuple[Tensor, Multipliers]:
    """The unit vectors w (N, k, n) best aligned with z that the arcs allow, and their multipliers.

    Turned to its arc's centre, w = X + jY with X and Y real. A coefficient on the arc has
    (x − cos)(1 − x) ≥ 0, which confines X to a ball whose diameter runs from cos·e₁ to e₁. If z / ‖z‖
    is not allowed, X is on that ball's rim, at an angle whose half has the cosine `near` and the sine
    `far`. Newton's method finds it.
    """
    scale = (squared(z).sum(1) + TINY).rsqrt()
    turned = z * (scale * arcs.direction.conj())[:, None]
    mean, p, q = turned.real[:, 0], squared(turned.real[:, 1:]).sum(1), squared(turned.imag).sum(1)
    on_rim = (p > (mean - arcs.cosine) * (1 - mean)) & (arcs.cosine > -1)
    p, q, sag = (p + TINY).sqrt(), (q + TINY).sqrt(), arcs.sine**2 / (1 + arcs.cosine)
    slope, near, far = q * arcs.sine / sag, torch.full_like(p, 0.6), torch.full_like(p, 0.8)
    for _ in range(RIM_STEPS):
        half, offset = mean - slope * far / 2, p + slope * near
        root = (half**2 + p * offset).sqrt() + half.abs()
        near, far = torch.where(half > 0, root, p), torch.where(half > 0, offset, root)
        length = (near**2 + far**2).sqrt()
        near, far = near / length, far / length
    tangential = torch.where(on_rim, arcs.sine * far / q, 1)
    radial = torch.where(on_rim, torch.minimum(sag * far * near / p, tangential), 1)
    pull = torch.where(on_rim, 1 - sag * far**2 - radial * mean, 0)
    fixed = arcs.sine == 0
    radial, tangential, pull = (
        radial.masked_fill(fixed, 0),
        tangential.masked_fill(fixed, 0),
        pull.masked_fill(fixed, 1),
    )
    answers = torch.complex(radial[:, None] * turned.real, tangential[:, None] * turned.imag)
    answers[:, 0] += pull
    return answers * arcs.direction[:, None], Multipliers(radial * scale, tangential * scale, pull)


def _on_arcs(z: Tensor, arcs: Arcs) -> Tensor:
    return answer(z, arcs)[0]


class ArcEngine:
    """The relaxation makes each coefficient a random variable: a row of W times four real factors.

    The first factor is the constant 1, so W's first column holds the means. Real factors, unlike the
    paper's complex ones, can tell variation along an arc from variation across it, which makes wide
    arcs count. A cell ends with its parent's beams as a warm start.
    """

    def __init__(self, rows: Tensor, bits: int | None, seconds: float) -> None:
        """`seconds` is the time that the search has, which decides whether the kernel is worth loading."""
        self._kernel = kernels.load("exact.phase_arcs.ascent_kernel", "solve_cells", rows.device, seconds)
        self._true_rows, self._bits = rows, bits
        # With one bit the coefficients are real, and the real relaxation is much the tighter.
        self.rows = sign_rows(rows, 1).to(rows.dtype) if bits == 1 else rows
        _, self.size, rank = self.rows.shape
        self._strength = squared(self.rows).sum(2) ** 0.75
        self._stir = scattered(COLUMNS, rank, rows.device)
        if bits == 1:
            self._stir = self._stir.real.to(rows.dtype)
        self._planes = kernels.planes(self.rows)
        self.cell_bytes = 16 * self.size * (4 * rank + 8 * COLUMNS) + 128 * rank**2
        self.batch = max(2, (1_000_000 if self._kernel else 150_000) // ((self.size + 2 * rank) * (rank + 4)))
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
        means, beams = notes[:, : self.size], torch.view_as_real(notes[:, self.size :]).flatten(1)
        row = doubtful_row(cells, means, self._strength[instance], self._bits)
        return bisect(torch.cat([cells[:, : 2 * self.size], beams], dim=1), row, means, self._bits)

    def solve(self, instance: Tensor, arcs: Tensor, target: Tensor, beams: Tensor) -> Tensor:
        """Only the bounds (N,), from a start of (N, columns, r) beams for the rows as they were given."""
        if self._bits == 1:
            beams = -torch.view_as_real(beams).flatten(2).to(beams.dtype)  # as `sign_rows` turns them
        return self._solve(instance, arcs, target, beams.contiguous())[0]

    def _solve(self, *cells: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return self._solve_compiled(self._kernel, *cells) if self._kernel else self._solve_batched(*cells)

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
            beams[active], relaxed = ascend(rows, start, partial(_on_arcs, arcs=arcs), BLOCK)
            answers, multipliers = answer(project(rows, beams[active]), arcs)
            means[active] = answers[:, 0]
            upper[active] = torch.fmin(upper[active], arc_bound(rows, arcs, multipliers))
            active = active[(relaxed <= target[active]) & (upper[active] > target[active])]
            if not len(active):
                break
        return upper, beams, means

    def _solve_compiled(
        self, kernel: kernels.Kernel, instance: Tensor, cells: Tensor, target: Tensor, beams: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        upper, means = torch.empty_like(target), beams.new_empty(len(cells), self.size)
        real_beams, real_means = torch.view_as_real(beams).flatten(2), torch.view_as_real(means).flatten(1)
        kernels.run(kernel, (self._planes,), (instance, cells, target), (real_beams, upper, real_means))
        return upper, beams, means
