"""Alternating ascent on a cell's relaxation, compiled. It only chooses multipliers for `bound_kernel`.

Complex arrays are held as real ones, with real and imaginary parts in turn: `beams` is (columns, 2r), and
the rows' responses and answers `z` are (2 · columns, n). Columns go in pairs, which halves the loads.
"""

import math

import numpy as np

from irsbench.exact.common.kernels import Indices, Reals
from irsbench.exact.phase_arcs.ascent_settings import COLUMNS, MAX_STEPS, RIM_STEPS
from irsbench.exact.phase_arcs.bound_kernel import CellArcs, CellMultipliers, arc_bound, read_arcs
from irsbench.numerics.constants import MOMENTUM, TINY
from irsbench.support.compiling import compiled

MIN_STEPS = 8
CHECK_EVERY = 4

assert COLUMNS % 2 == 0


@compiled
def project(rows: Reals, beams: Reals, z: Reals) -> None:
    """z ← b_i F."""
    width = rows.shape[0] - 1
    size = rows.shape[1]
    z.fill(0.0)
    for k in range(0, COLUMNS, 2):
        for j in range(0, width, 2):
            p = beams[k, j]
            q = beams[k, j + 1]
            r = beams[k + 1, j]
            s = beams[k + 1, j + 1]
            for i in range(size):
                a = rows[j, i]
                b = rows[j + 1, i]
                z[2 * k, i] += a * p - b * q
                z[2 * k + 1, i] += a * q + b * p
                z[2 * k + 2, i] += a * r - b * s
                z[2 * k + 3, i] += a * s + b * r


@compiled
def answer(z: Reals, arcs: CellArcs, multipliers: CellMultipliers) -> None:
    """z ← the allowed unit vectors best aligned with it, as in `Answers`. Sets `multipliers`."""
    size = z.shape[1]
    scale = multipliers.tangential
    for i in range(size):
        length = TINY
        for k in range(2 * COLUMNS):
            length += z[k, i] ** 2
        scale[i] = 1 / math.sqrt(length)
    for k in range(2 * COLUMNS):
        for i in range(size):
            z[k, i] *= scale[i]
    for i in arcs.narrowed:
        a = arcs.x[i]
        b = arcs.y[i]
        mean = a * z[0, i] + b * z[1, i]
        along = TINY
        across = (a * z[1, i] - b * z[0, i]) ** 2 + TINY
        for k in range(2, 2 * COLUMNS, 2):
            along += (a * z[k, i] + b * z[k + 1, i]) ** 2
            across += (a * z[k + 1, i] - b * z[k, i]) ** 2
        radial, tangential, pull = _pressed(mean, along, across, arcs.cosine[i], arcs.sine[i])
        multipliers.radial[i] = radial * scale[i]
        multipliers.pull[i] = pull
        multipliers.tangential[i] = tangential * scale[i]
        for k in range(0, 2 * COLUMNS, 2):
            x = radial * (a * z[k, i] + b * z[k + 1, i]) + (pull if k == 0 else 0.0)
            y = tangential * (a * z[k + 1, i] - b * z[k, i])
            z[k, i] = a * x - b * y
            z[k + 1, i] = b * x + a * y


@compiled
def _pressed(
    mean: float, along: float, across: float, cosine: float, sine: float
) -> tuple[float, float, float]:
    """The factors (radial, tangential) and the shift (pull) that take a unit vector onto its arc."""
    if sine == 0:
        return 0.0, 0.0, 1.0
    if along <= (mean - cosine) * (1 - mean):
        return 1.0, 1.0, 0.0
    p = math.sqrt(along)
    q = math.sqrt(across)
    sag = sine**2 / (1 + cosine)
    slope = q * sine / sag
    near = 0.6
    far = 0.8
    for _ in range(RIM_STEPS):
        half = mean - slope * far / 2
        offset = p + slope * near
        root = math.sqrt(half**2 + p * offset) + abs(half)
        near, far = (root, offset) if half > 0 else (p, root)
        scale = 1 / math.sqrt(near**2 + far**2)
        near = near * scale
        far = far * scale
    tangential = sine * far / q
    radial = min(sag * far * near / p, tangential)
    return radial, tangential, 1 - sag * far**2 - radial * mean


@compiled
def gather(rows: Reals, w: Reals, beams: Reals) -> None:
    """F ← Σ b_iᴴ w_i."""
    width = rows.shape[0] - 1
    size = rows.shape[1]
    for k in range(0, COLUMNS, 2):
        for j in range(0, width, 2):
            p = q = r = s = 0.0
            for i in range(size):
                a = rows[j, i]
                b = rows[j + 1, i]
                p += a * w[2 * k, i] + b * w[2 * k + 1, i]
                q += a * w[2 * k + 1, i] - b * w[2 * k, i]
                r += a * w[2 * k + 2, i] + b * w[2 * k + 3, i]
                s += a * w[2 * k + 3, i] - b * w[2 * k + 2, i]
            beams[k, j] = p
            beams[k, j + 1] = q
            beams[k + 1, j] = r
            beams[k + 1, j + 1] = s


@compiled
def normalise(beams: Reals) -> float:
    """Scale the beams to unit norm; returns the norm they had."""
    total = TINY**2
    for k in range(COLUMNS):
        for j in range(beams.shape[1]):
            total += beams[k, j] ** 2
    scale = 1 / math.sqrt(total)
    for k in range(COLUMNS):
        for j in range(beams.shape[1]):
            beams[k, j] *= scale
    return math.sqrt(total)


@compiled
def _advance(current: Reals, fresh: Reals, ahead: Reals, momentum: float) -> None:
    """Move `current` to `fresh`, and `ahead` beyond it."""
    for k in range(COLUMNS):
        for j in range(current.shape[1]):
            ahead[k, j] = fresh[k, j] + momentum * (fresh[k, j] - current[k, j])
            current[k, j] = fresh[k, j]


@compiled
def _outlook(step: int, relaxed: float, last: float, target: float) -> tuple[bool, bool]:
    """Whether no further step can get the cell discarded, and whether a bound is worth trying now."""
    hopeless = relaxed > target and step >= MIN_STEPS
    settled = step % CHECK_EVERY == 0 and relaxed + 4 * abs(relaxed - last) < target
    return hopeless, hopeless or settled or step == MAX_STEPS


@compiled
def _keep(arcs: CellArcs, multipliers: CellMultipliers, kept: Reals) -> None:
    size = len(multipliers.pull)
    for i in range(size):
        kept[i] = kept[size + i] = multipliers.tangential[i]
        kept[2 * size + i] = 0.0
    for i in arcs.narrowed:
        kept[i] = multipliers.radial[i]
        kept[2 * size + i] = multipliers.pull[i]


@compiled
def solve_cells(
    planes: Reals,
    instance: Indices,
    cells: Reals,
    target: Reals,
    beams: Reals,
    upper: Reals,
    means: Reals,
    kept: Reals,
) -> None:
    """Improve each cell's `beams` in place, and write its bound to `upper` and its means to `means`.

    If `kept` has room, the bound's multipliers go there.
    """
    width = planes.shape[1] - 1
    size = planes.shape[2]
    z = np.empty((2 * COLUMNS, size))
    ahead = np.empty((COLUMNS, width))
    fresh = np.empty((COLUMNS, width))
    multipliers = CellMultipliers(np.empty(size), np.empty(size), np.empty(size))
    for cell in range(len(cells)):
        rows = planes[instance[cell]]
        arcs = read_arcs(cells[cell], size)
        goal = target[cell]
        _advance(beams[cell], beams[cell], ahead, 0.0)
        best = math.inf
        last = math.inf
        for step in range(1, MAX_STEPS + 1):
            normalise(ahead)
            project(rows, ahead, z)
            answer(z, arcs, multipliers)
            gather(rows, z, fresh)
            relaxed = normalise(fresh)
            _advance(beams[cell], fresh, ahead, MOMENTUM if relaxed >= last else 0.0)
            hopeless, worth_trying = _outlook(step, relaxed, last, goal)
            last = relaxed
            if worth_trying:
                bound = arc_bound(rows, arcs, multipliers, goal, relaxed + 1.5 * abs(goal - relaxed))
                if bound < best and kept.shape[1]:
                    _keep(arcs, multipliers, kept[cell])
                best = bound if bound < best else best
                if hopeless or best <= goal:
                    break
        upper[cell] = best
        for i in range(size):
            means[cell, 2 * i] = z[0, i]
            means[cell, 2 * i + 1] = z[1, i]
