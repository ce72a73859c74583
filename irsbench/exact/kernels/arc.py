"""The node solver of `exact.arc` and the bound of `exact.arcs`, one cell at a time.

Complex arrays are held as real ones, with real and imaginary parts in turn along their first axis.
"""

import math

import numpy as np

from irsbench.exact.arc import COLUMNS, MAX_STEPS, RIM_STEPS
from irsbench.exact.ascent import MOMENTUM, TINY
from irsbench.exact.kernels import compiled
from irsbench.exact.kernels.ball import Indices, Reals, ball_maximum

MIN_STEPS = 8
CHECK_EVERY = 4
TRIALS = 4


@compiled
def _project(rows: Reals, beams: Reals, z: Reals) -> None:
    """z ← b_i F."""
    width, size = rows.shape[0] - 1, rows.shape[1]
    for k in range(0, 2 * COLUMNS, 2):
        for i in range(size):
            z[k, i] = z[k + 1, i] = 0.0
    for j in range(0, width, 2):
        p0, q0, p1, q1 = beams[0, j], beams[0, j + 1], beams[1, j], beams[1, j + 1]
        p2, q2, p3, q3 = beams[2, j], beams[2, j + 1], beams[3, j], beams[3, j + 1]
        for i in range(size):
            a, b = rows[j, i], rows[j + 1, i]
            z[0, i] += a * p0 - b * q0
            z[1, i] += a * q0 + b * p0
            z[2, i] += a * p1 - b * q1
            z[3, i] += a * q1 + b * p1
        for i in range(size):
            a, b = rows[j, i], rows[j + 1, i]
            z[4, i] += a * p2 - b * q2
            z[5, i] += a * q2 + b * p2
            z[6, i] += a * p3 - b * q3
            z[7, i] += a * q3 + b * p3


@compiled
def _answer(z: Reals, arcs: Reals, narrowed: Indices, multipliers: Reals) -> None:
    """z ← the rows' answers. Also writes the multipliers `radial`, `tangential` and `pull`."""
    size = z.shape[1]
    for i in range(size):
        length = z[0, i] ** 2 + z[1, i] ** 2 + z[2, i] ** 2 + z[3, i] ** 2
        length += z[4, i] ** 2 + z[5, i] ** 2 + z[6, i] ** 2 + z[7, i] ** 2
        multipliers[1, i] = 1 / math.sqrt(length + TINY)
    for k in range(2 * COLUMNS):
        for i in range(size):
            z[k, i] *= multipliers[1, i]
    for i in narrowed:
        a, b, cosine, sine, free = arcs[0, i], arcs[1, i], arcs[2, i], arcs[3, i], multipliers[1, i]
        mean, p, q = a * z[0, i] + b * z[1, i], TINY, (a * z[1, i] - b * z[0, i]) ** 2 + TINY
        for k in range(2, 2 * COLUMNS, 2):
            p += (a * z[k, i] + b * z[k + 1, i]) ** 2
            q += (a * z[k + 1, i] - b * z[k, i]) ** 2
        radial, tangential, pull = 1.0, 1.0, 0.0
        if sine == 0:
            radial, tangential, pull = 0.0, 0.0, 1.0
        elif p > (mean - cosine) * (1 - mean):
            p, q, sag = math.sqrt(p), math.sqrt(q), sine**2 / (1 + cosine)
            slope, near, far = q * sine / sag, 0.6, 0.8
            for _ in range(RIM_STEPS):
                half, offset = mean - slope * far / 2, p + slope * near
                root = math.sqrt(half**2 + p * offset) + abs(half)
                near, far = (root, offset) if half > 0 else (p, root)
                scale = 1 / math.sqrt(near**2 + far**2)
                near, far = near * scale, far * scale
            tangential = sine * far / q
            radial = min(sag * far * near / p, tangential)
            pull = 1 - sag * far**2 - radial * mean
        multipliers[0, i], multipliers[1, i], multipliers[2, i] = radial * free, tangential * free, pull
        for k in range(0, 2 * COLUMNS, 2):
            x = radial * (a * z[k, i] + b * z[k + 1, i]) + (pull if k == 0 else 0.0)
            y = tangential * (a * z[k + 1, i] - b * z[k, i])
            z[k, i], z[k + 1, i] = a * x - b * y, b * x + a * y


@compiled
def _gather(rows: Reals, w: Reals, beams: Reals) -> None:
    """F ← Σ b_iᴴ w_i."""
    width, size = rows.shape[0] - 1, rows.shape[1]
    for j in range(0, width, 2):
        p0 = q0 = p1 = q1 = p2 = q2 = p3 = q3 = 0.0
        for i in range(size):
            a, b = rows[j, i], rows[j + 1, i]
            p0 += a * w[0, i] + b * w[1, i]
            q0 += a * w[1, i] - b * w[0, i]
            p1 += a * w[2, i] + b * w[3, i]
            q1 += a * w[3, i] - b * w[2, i]
            p2 += a * w[4, i] + b * w[5, i]
            q2 += a * w[5, i] - b * w[4, i]
            p3 += a * w[6, i] + b * w[7, i]
            q3 += a * w[7, i] - b * w[6, i]
        beams[0, j], beams[0, j + 1], beams[1, j], beams[1, j + 1] = p0, q0, p1, q1
        beams[2, j], beams[2, j + 1], beams[3, j], beams[3, j + 1] = p2, q2, p3, q3


@compiled
def _normalise(beams: Reals) -> float:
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
def _quadratic(
    rows: Reals, arcs: Reals, narrowed: Indices, multipliers: Reals, work: Reals, hessian: Reals
) -> float:
    """Fill in the quadratic of `arc_bound`, its gradient in the first row of `work`; return its constant."""
    width, size = rows.shape[0] - 1, rows.shape[1]
    constant = 0.0
    for j in range(0, width, 2):
        work[0, j] = work[0, j + 1] = 0.0
        for k in range(0, j + 2, 2):
            p = q = 0.0
            for i in range(size):
                p += multipliers[1, i] * (rows[j, i] * rows[k, i] + rows[j + 1, i] * rows[k + 1, i])
                q += multipliers[1, i] * (rows[j, i] * rows[k + 1, i] - rows[j + 1, i] * rows[k, i])
            hessian[j, k], hessian[j, k + 1], hessian[j + 1, k], hessian[j + 1, k + 1] = p, -q, q, p
    for i in range(size):
        constant += 0.5 / multipliers[1, i] if arcs[2, i] == -1 else 0.0
    for i in narrowed:
        radial, tangential, pull = multipliers[0, i], multipliers[1, i], multipliers[2, i]
        if arcs[3, i] != 0:
            at_end = (arcs[2, i] - pull) ** 2 / radial + arcs[3, i] ** 2 / tangential
            constant += max(at_end, (1 - pull) ** 2 / radial) / 2
        for j in range(0, width, 2):
            work[1, j] = arcs[0, i] * rows[j, i] + arcs[1, i] * rows[j + 1, i]
            work[1, j + 1] = arcs[1, i] * rows[j, i] - arcs[0, i] * rows[j + 1, i]
        for j in range(width):
            work[0, j] += pull * work[1, j]
        if radial != tangential:
            for j in range(width):
                weight = (radial - tangential) * work[1, j]
                for k in range(j + 1):
                    hessian[j, k] += weight * work[1, k]
    return constant


@compiled
def solve_cells(
    planes: Reals, instance: Indices, cells: Reals, target: Reals, beams: Reals, upper: Reals, means: Reals
) -> None:
    """Improve each cell's `beams` in place, and write its bound to `upper` and its means to `means`."""
    width, size = planes.shape[1] - 1, planes.shape[2]
    arcs, z = np.empty((4, size)), np.empty((2 * COLUMNS, size))
    multipliers, positions = np.empty((3, size)), np.empty(size, dtype=np.int64)
    ahead, fresh = np.empty((COLUMNS, width)), np.empty((COLUMNS, width))
    work, hessian = np.empty((2, width)), np.empty((width, width))
    step, factor = np.empty(width), np.empty((width, width))
    for cell in range(len(cells)):
        rows, current = planes[instance[cell]], beams[cell]
        found = 0
        for i in range(size):
            centre, half = cells[cell, i], cells[cell, size + i]
            arcs[0, i], arcs[1, i], arcs[2, i], arcs[3, i] = 1.0, 0.0, -1.0, 1e-16
            if half < math.pi:
                arcs[0, i], arcs[1, i] = math.cos(centre), math.sin(centre)
                arcs[2, i], arcs[3, i] = math.cos(half), math.sin(half)
                positions[found] = i
                found += 1
        narrowed = positions[:found]
        for k in range(COLUMNS):
            for j in range(width):
                ahead[k, j] = current[k, j]
        best, last = math.inf, 0.0
        for count in range(1, MAX_STEPS + 1):
            _normalise(ahead)
            _project(rows, ahead, z)
            _answer(z, arcs, narrowed, multipliers)
            _gather(rows, z, fresh)
            relaxed = _normalise(fresh)
            momentum = MOMENTUM if relaxed >= last and count > 1 else 0.0
            for k in range(COLUMNS):
                for j in range(width):
                    ahead[k, j] = fresh[k, j] + momentum * (fresh[k, j] - current[k, j])
                    current[k, j] = fresh[k, j]
            hopeless = relaxed > target[cell] and count >= MIN_STEPS
            settled = count % CHECK_EVERY == 0 and relaxed + 4 * abs(relaxed - last) < target[cell]
            last = relaxed
            if hopeless or settled or count == MAX_STEPS:
                constant = _quadratic(rows, arcs, narrowed, multipliers, work, hessian)
                goal = target[cell] - constant
                guess = relaxed + abs(target[cell] - relaxed) * 1.5
                bound = constant + ball_maximum(work[0], hessian, goal, guess, TRIALS, factor, step)
                if bound < best:
                    best = bound
                if hopeless or best <= target[cell]:
                    break
        upper[cell] = best
        for i in range(size):
            means[cell, 2 * i], means[cell, 2 * i + 1] = z[0, i], z[1, i]


ENTRY = solve_cells
