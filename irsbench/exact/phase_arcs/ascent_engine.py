"""The `arc` engine: the anchored tree of arcs, with its relaxations solved by alternating ascent."""

import math

import torch
from torch import Tensor

from irsbench.circle import nearest, squared
from irsbench.exact.common import kernels
from irsbench.exact.common.sign_rows import as_beams, sign_rows
from irsbench.exact.phase_arcs.ascent_settings import COLUMNS, MAX_STEPS
from irsbench.exact.phase_arcs.bound import Multipliers, arc_bound
from irsbench.exact.phase_arcs.cells import Arcs, anchored_roots, bisect, doubtful_row, strongest_row
from irsbench.exact.search.engine import Evaluation
from irsbench.numerics.alternation import ascend, frobenius, project, scattered
from irsbench.numerics.constants import TINY
from irsbench.support.devices import batch_factor

# Steps between two bounds in PyTorch, each of which waits for the device.
BLOCK = 16
GPU_BLOCK = 40
STIR = 0.03


class Answers:
    """The unit vectors w (N, k, n) best aligned with z that some arcs allow, and their `multipliers`.

    Turned to its arc's centre, w = X + jY with X and Y real. A coefficient on the arc has
    (x − cos)(1 − x) ≥ 0, which confines X to a ball whose diameter runs from cos·e₁ to e₁. If z / ‖z‖
    is not allowed, X is on that ball's rim, at an angle whose half has the cosine `near` and the sine
    `far`. Each call takes one more step of Newton's method towards it.
    """

    def __init__(self, arcs: Arcs) -> None:
        self._arcs = arcs
        self._turn = arcs.direction.conj().resolve_conj()
        self._whole = arcs.cosine <= -1
        self._fixed = arcs.sine == 0
        self._sag = arcs.sine**2 / (1 + arcs.cosine)
        self._steepness = (arcs.sine / self._sag).nan_to_num()
        self._near = torch.full_like(arcs.sine, 0.6)
        self._far = torch.full_like(arcs.sine, 0.8)

    def __call__(self, z: Tensor) -> Tensor:
        self._scale = (squared(z).sum(1) + TINY).rsqrt()
        turned = z * (self._scale * self._turn)[:, None]
        mean = turned.real[:, 0]
        p = squared(turned.real[:, 1:]).sum(1)
        q = squared(turned.imag).sum(1)
        allowed = ((p <= (mean - self._arcs.cosine) * (1 - mean)) | self._whole) > self._fixed
        p = (p + TINY).sqrt()
        q = (q + TINY).sqrt()
        slope = q * self._steepness
        half = mean.addcmul(slope, self._far, value=-0.5)
        offset = p.addcmul(slope, self._near)
        root = half.square().addcmul(p, offset).sqrt() + half.abs()
        ahead = half > 0
        near = torch.where(ahead, root, p)
        far = torch.where(ahead, offset, root)
        length = near.hypot(far)
        self._near = near / length
        self._far = far / length
        tangential = self._arcs.sine * self._far / q
        depth = self._sag * self._far
        radial = torch.minimum(depth * self._near / p, tangential)
        pull = 1 - (depth * self._far).addcmul(radial, mean)
        self._parts = (
            radial.masked_fill(allowed, 1),
            tangential.masked_fill(allowed, 1),
            pull.masked_fill(allowed, 0),
        )
        answers = torch.complex(self._parts[0][:, None] * turned.real, self._parts[1][:, None] * turned.imag)
        answers[:, 0] += self._parts[2]
        return answers * self._arcs.direction[:, None]

    def multipliers(self) -> Multipliers:
        """Those of the last call."""
        radial, tangential, pull = self._parts
        return Multipliers(radial * self._scale, tangential * self._scale, pull)


class ArcEngine:
    """The relaxation makes each coefficient a random variable: a row of W times four real factors.

    The first factor is the constant 1, so W's first column holds the means. Real factors, unlike the
    paper's complex ones, can tell variation along an arc from variation across it, which makes wide
    arcs count. A cell ends with its parent's beams as a warm start.
    """

    def __init__(self, rows: Tensor, bits: int | None, seconds: float, keep: bool = False) -> None:
        """`seconds` is the time that the search has, which decides whether the kernel is worth loading.

        With `keep`, a cell's notes end with the 3n multipliers of its bound.
        """
        self._kernel = kernels.load("exact.phase_arcs.ascent_kernel", "solve_cells", rows.device, seconds)
        self._true_rows = rows
        self._bits = bits
        # With one bit the coefficients are real, and the real relaxation is much the tighter.
        self.rows = sign_rows(rows, 1).to(rows.dtype) if bits == 1 else rows
        _, self.size, rank = self.rows.shape
        self._kept = 3 * self.size * keep
        self._strength = squared(self.rows).sum(2) ** 0.75
        self._stir = scattered(COLUMNS, rank, rows.device)
        if bits == 1:
            self._stir = self._stir.real.to(rows.dtype)
        self._planes = kernels.planes(self.rows)
        self.cell_bytes = 16 * self.size * (4 * rank + 8 * COLUMNS) + 128 * rank**2
        self.batch = max(2, (1_000_000 if self._kernel else 150_000) // ((self.size + 2 * rank) * (rank + 4)))
        self.batch *= batch_factor(rows.device)

    def roots(self) -> tuple[Tensor, Tensor]:
        count = len(self.rows)
        beams = torch.view_as_real(self._stir).flatten().expand(count, -1)
        cells = torch.cat([anchored_roots(strongest_row(self.rows), self.size), beams], dim=1)
        return torch.arange(count, device=cells.device), cells

    def bound(self, instance: Tensor, cells: Tensor, target: Tensor, seconds: float) -> Evaluation:
        # A column that has shrunk to zero would never grow again, so each start is stirred a little.
        beams = as_beams(cells[:, 2 * self.size :]).unflatten(1, (COLUMNS, -1)) + STIR * self._stir
        upper, beams, means, kept = self._solve(instance, cells, target, beams)
        notes = torch.cat([means, beams.flatten(1), kept], dim=1)
        rows = self._true_rows[instance]
        lower = squared(self._round(rows, notes).conj()[:, None] @ rows).sum((1, 2)).sqrt()
        return Evaluation(upper, lower, notes)

    def point(self, instance: Tensor, cells: Tensor, notes: Tensor) -> Tensor:
        return self._round(self._true_rows[instance], notes)

    def split(self, instance: Tensor, cells: Tensor, notes: Tensor) -> tuple[Tensor, Tensor]:
        means, beams = notes[:, : notes.shape[1] - self._kept].tensor_split([self.size], dim=1)
        beams = torch.view_as_real(beams).flatten(1)
        row = doubtful_row(cells, means, self._strength[instance], self._bits)
        return bisect(torch.cat([cells[:, : 2 * self.size], beams], dim=1), row, means, self._bits)

    def solve(self, instance: Tensor, arcs: Tensor, target: Tensor, beams: Tensor) -> Tensor:
        """Only the bounds (N,), from a start of (N, columns, r) beams for the rows as they were given."""
        if self._bits == 1:
            beams = -torch.view_as_real(beams).flatten(2).to(beams.dtype)  # as `sign_rows` turns them
        return self._solve(instance, arcs, target, beams.contiguous())[0]

    def _solve(self, *cells: Tensor) -> tuple[Tensor, ...]:
        return self._solve_compiled(self._kernel, *cells) if self._kernel else self._solve_batched(*cells)

    def _round(self, rows: Tensor, notes: Tensor) -> Tensor:
        """The best coefficients for the mean beam."""
        beam = notes[:, self.size : self.size + self.rows.shape[2]]
        beam = as_beams(beam.real) if self._bits == 1 else beam
        return nearest(project(rows, beam[:, None])[:, 0], self._bits)

    def _solve_batched(
        self, instance: Tensor, cells: Tensor, target: Tensor, beams: Tensor
    ) -> tuple[Tensor, ...]:
        """Bounds (N,), beams (N, k, r), means (N, n) and any multipliers kept. A cell stops once its fate is
        clear."""
        upper = torch.full_like(target, math.inf)
        kept = target.new_zeros(len(cells), self._kept)
        means = beams.new_empty(len(cells), self.size)
        active = torch.arange(len(cells), device=cells.device)
        block = BLOCK if cells.device.type == "cpu" else GPU_BLOCK
        for steps in range(block, MAX_STEPS + 1, block):
            rows = self.rows[instance[active]]
            arcs = Arcs.of(cells[active], self.size)
            start = beams[active] / frobenius(beams[active])
            answer = Answers(arcs)
            answer(project(rows, start))
            beams[active], relaxed = ascend(rows, start, answer, block)
            means[active] = answer(project(rows, beams[active]))[:, 0]
            multipliers = answer.multipliers()
            bound = arc_bound(rows, arcs, multipliers)
            if self._kept:
                kept[active] = torch.cat(multipliers, dim=1).where(
                    (bound < upper[active])[:, None], kept[active]
                )
            upper[active] = torch.fmin(upper[active], bound)
            if steps == MAX_STEPS:
                break
            active = active[(relaxed <= target[active]) & (upper[active] > target[active])]
            if not len(active):
                break
        return upper, beams, means, kept

    def _solve_compiled(
        self, kernel: kernels.Kernel, instance: Tensor, cells: Tensor, target: Tensor, beams: Tensor
    ) -> tuple[Tensor, ...]:
        upper = torch.empty_like(target)
        means = beams.new_empty(len(cells), self.size)
        kept = target.new_zeros(len(cells), self._kept)
        real_beams = torch.view_as_real(beams).flatten(2)
        real_means = torch.view_as_real(means).flatten(1)
        kernels.run(kernel, (self._planes,), (instance, cells, target), (real_beams, upper, real_means, kept))
        return upper, beams, means, kept
