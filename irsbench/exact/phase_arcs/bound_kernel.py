"""The inequality of `bound.arc_bound`, compiled for one cell.

`rows` is one instance of `kernels.planes`: real and imaginary parts in turn along the first axis.
"""

import math
from typing import NamedTuple

import numpy as np

from irsbench.exact.common.ball_kernel import ball_maximum
from irsbench.exact.common.kernels import Indices, Reals
from irsbench.numerics.constants import TINY
from irsbench.support.compiling import compiled

TRIALS = 4


class CellArcs(NamedTuple):
    """(n,) the centre of each arc as a point x + jy, and the cosine and sine of its half-width.

    They are set only at the positions `narrowed`. The other rows have the whole circle.
    """

    x: Reals
    y: Reals
    cosine: Reals
    sine: Reals
    narrowed: Indices


class CellMultipliers(NamedTuple):
    """(n,) as in `bound.Multipliers`. A row with the whole circle uses `tangential` for both, and no pull."""

    radial: Reals
    tangential: Reals
    pull: Reals


@compiled
def read_arcs(cell: Reals, size: int) -> CellArcs:
    """The arcs of a cell over `size` rows."""
    arcs = CellArcs(
        np.empty(size),
        np.empty(size),
        np.empty(size),
        np.empty(size),
        np.flatnonzero(cell[size : 2 * size] < math.pi),
    )
    for i in arcs.narrowed:
        arcs.x[i] = math.cos(cell[i])
        arcs.y[i] = math.sin(cell[i])
        arcs.cosine[i] = math.cos(cell[size + i])
        arcs.sine[i] = math.sin(cell[size + i])
    return arcs


@compiled
def arc_bound(
    rows: Reals, arcs: CellArcs, multipliers: CellMultipliers, target: float, guess: float
) -> float:
    """An amplitude that no point of the cell exceeds. `guess` is a first λ for `ball_maximum`."""
    width = rows.shape[0] - 1
    size = rows.shape[1]
    tangential = np.empty(size)
    constants = np.empty(size)
    for i in range(size):
        tangential[i] = max(multipliers.tangential[i], TINY)
        constants[i] = 0.5 / tangential[i]
    for i in arcs.narrowed:
        if arcs.sine[i] == 0:
            tangential[i] = constants[i] = 0.0
    gradient = np.zeros(width)
    hessian = np.empty((width, width))
    turned = np.empty(width)
    _fill_hessian(rows, tangential, hessian)
    for i in arcs.narrowed:
        radial = 0.0
        pull = 1.0
        if arcs.sine[i] != 0:
            radial = min(max(multipliers.radial[i], TINY), tangential[i])
            pull = multipliers.pull[i]
            at_end = (arcs.cosine[i] - pull) ** 2 / radial + arcs.sine[i] ** 2 / tangential[i]
            constants[i] = max(at_end, (1 - pull) ** 2 / radial) / 2
        for j in range(0, width, 2):  # P = turned · f
            turned[j] = arcs.x[i] * rows[j, i] + arcs.y[i] * rows[j + 1, i]
            turned[j + 1] = arcs.y[i] * rows[j, i] - arcs.x[i] * rows[j + 1, i]
        for j in range(width):
            gradient[j] += pull * turned[j]
        if radial != tangential[i]:
            for j in range(width):
                weight = (radial - tangential[i]) * turned[j]
                for k in range(j + 1):
                    hessian[j, k] += weight * turned[k]
    constant = float(constants.sum())
    factor = np.empty((width, width))
    return constant + ball_maximum(gradient, hessian, target - constant, guess, TRIALS, factor, turned)


@compiled
def _fill_hessian(rows: Reals, weights: Reals, hessian: Reals) -> None:
    """The lower triangle of the Hessian of ½ Σ weight · |b_i f|²."""
    width = rows.shape[0] - 1
    size = rows.shape[1]
    for j in range(0, width, 2):
        for k in range(0, j + 2, 2):
            p = q = 0.0
            for i in range(size):
                p += weights[i] * (rows[j, i] * rows[k, i] + rows[j + 1, i] * rows[k + 1, i])
                q += weights[i] * (rows[j, i] * rows[k + 1, i] - rows[j + 1, i] * rows[k, i])
            hessian[j, k] = p
            hessian[j, k + 1] = -q
            hessian[j + 1, k] = q
            hessian[j + 1, k + 1] = p
