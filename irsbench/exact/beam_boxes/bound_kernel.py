"""The inequality of `bound.cap_bound`, compiled for one cell. Each row's quadratic is that of `majorants`."""

import math

import numpy as np

from irsbench.exact.beam_boxes.cap_kernel import (
    CANCELLATION,
    cap_maximum,
    is_hopeless,
    modulus_majorant,
    narrowed,
    read_cap,
    respond,
)
from irsbench.exact.beam_boxes.majorants import LEAST_REACH
from irsbench.exact.beam_boxes.settings import (
    WIDEST_SINE,
)
from irsbench.exact.common.kernels import Indices, Reals
from irsbench.numerics.constants import TINY
from irsbench.support.compiling import compiled


@compiled
def _respond_real(rows: Reals, centre: Reals, z: Reals) -> float:
    size = rows.shape[1]
    value = 0.0
    for i in range(size):
        z[i] = 0.0
    for j in range(0, len(centre), 2):
        p = centre[j]
        q = centre[j + 1]
        for i in range(size):
            z[i] += rows[j, i] * p + rows[j + 1, i] * q
    for i in range(size):
        value += abs(z[i])
    return value


@compiled
def _complex_model(
    rows: Reals,
    seen: Reals,
    centre: Reals,
    pivot: int,
    radius: float,
    work: Reals,
    gradient: Reals,
    hessian: Reals,
) -> float:
    """Add to the quadratic for continuous phases; return its constant, less the centre's value."""
    width = rows.shape[0] - 1
    size = rows.shape[1]
    real = seen[0]
    imag = seen[1]
    moduli = seen[2]
    turn_real = work[width]
    turn_imag = work[width + 1]
    along = work[width + 2]
    across = work[width + 3]
    linear = work[width + 4]
    share = 1 / max(1, width - 2)
    constant = 0.0
    for i in range(size):
        scale = radius / moduli[i]
        turn_real[i] = (real[i] + TINY) * scale
        turn_imag[i] = -imag[i] * scale
    for i in range(size):
        modulus = moduli[i]
        reach = radius * math.sqrt(max(rows[width, i] * CANCELLATION - modulus**2, 0.0)) + LEAST_REACH
        bend, offset, across[i] = modulus_majorant(modulus, reach, share)
        along[i] = bend
        linear[i] = 1 - bend * offset
        constant += bend * offset**2 / 2
    for j in range(0, width - 2, 2):
        source = j if j < 2 * pivot else j + 2
        p = centre[source] / (1 + centre[2 * pivot])
        q = -centre[source + 1] / (1 + centre[2 * pivot])
        first = second = 0.0
        for i in range(size):
            a = real[i] + rows[2 * pivot, i]
            b = imag[i] + rows[2 * pivot + 1, i]
            a, b = rows[source, i] - (a * p - b * q), rows[source + 1, i] - (a * q + b * p)
            work[j, i] = a * turn_real[i] - b * turn_imag[i]
            work[j + 1, i] = a * turn_imag[i] + b * turn_real[i]
        for i in range(size):
            first += linear[i] * work[j, i]
            second -= linear[i] * work[j + 1, i]
        gradient[j] += first
        gradient[j + 1] += second
        for k in range(0, j + 2, 2):
            rr = ri = ir = ii = 0.0
            for i in range(size):
                a = work[j, i]
                b = work[j + 1, i]
                c = work[k, i]
                d = work[k + 1, i]
                rr += along[i] * (a * c) + across[i] * (b * d)
                ii += along[i] * (b * d) + across[i] * (a * c)
                ri += across[i] * (b * c) - along[i] * (a * d)
                ir += across[i] * (a * d) - along[i] * (b * c)
            hessian[j, k] += rr
            hessian[j, k + 1] += ri
            hessian[j + 1, k] += ir
            hessian[j + 1, k + 1] += ii
    return constant


@compiled
def _real_model(
    rows: Reals,
    seen: Reals,
    centre: Reals,
    pivot: int,
    radius: float,
    work: Reals,
    gradient: Reals,
    hessian: Reals,
) -> float:
    """Add to the quadratic for a choice of signs; return its constant, less the centre's value."""
    width = rows.shape[0] - 1
    size = rows.shape[1]
    z = seen[0]
    along = work[width]
    linear = work[width + 1]
    share = 1 / (width - 1)
    constant = 0.0
    for i in range(size):
        modulus = abs(z[i])
        reach = radius * math.sqrt(max(rows[width, i] * CANCELLATION - modulus**2, 0.0)) + LEAST_REACH
        depth = max(reach - modulus, 0.0)
        knee = min(max(depth, modulus + share * reach), math.sqrt(modulus**2 + share * reach**2))
        peak = min(depth, knee)
        bend = 4 * peak / (knee + peak) ** 2
        offset = knee - modulus
        along[i] = bend
        linear[i] = (1 - bend * offset) * math.copysign(1.0, z[i])
        constant += bend * offset**2 / 2
    for j in range(width - 1):
        source = j if j < pivot else j + 1
        p = centre[source] / (1 + centre[pivot])
        total = 0.0
        for i in range(size):
            work[j, i] = radius * (rows[source, i] - (z[i] + rows[pivot, i]) * p)
        for i in range(size):
            total += linear[i] * work[j, i]
        gradient[j] += total
        for k in range(j + 1):
            total = 0.0
            for i in range(size):
                total += along[i] * work[j, i] * work[k, i]
            hessian[j, k] += total
    return constant


@compiled
def bound_cells(
    planes: Reals, parts: int, instance: Indices, cells: Reals, target: Reals, upper: Reals, lower: Reals
) -> None:
    """Write each cell's bound to `upper` and the amplitude at its centre to `lower`.

    `planes` holds each instance's rows in tiles, so that the work on one stays in the processor's first
    cache.
    """
    tiles = planes.shape[1]
    width = planes.shape[2] - 1
    size = planes.shape[3]
    order = width - parts
    seen = np.empty((tiles, 3, size))
    work = np.empty((width + 5, size))
    centre = np.empty(width)
    gradient = np.empty(order)
    hessian = np.empty((order, order))
    step = np.empty(order)
    factor = np.empty((order, order))
    for cell in range(len(cells)):
        sine = read_cap(cells[cell], centre)
        pivot = int(cells[cell, 0])
        upper[cell] = math.inf
        lower[cell] = 0.0
        if not sine <= WIDEST_SINE:
            continue
        rows = planes[instance[cell]]
        goal = target[cell]
        value = 0.0
        for k in range(tiles):
            if parts == 2:
                value += respond(rows[k], centre, seen[k, 0], seen[k, 1], seen[k, 2])
            else:
                value += _respond_real(rows[k], centre, seen[k, 0])
        upper[cell] = value / math.sqrt(1 - sine**2)
        lower[cell] = value
        radius, rim = narrowed(sine, value, goal)
        if upper[cell] <= goal or is_hopeless(radius, value, goal):
            continue
        constant = value
        gradient.fill(0.0)
        hessian.fill(0.0)
        for k in range(tiles):
            if parts == 2:
                constant += _complex_model(rows[k], seen[k], centre, pivot, radius, work, gradient, hessian)
            else:
                constant += _real_model(rows[k], seen[k], centre, pivot, radius, work, gradient, hessian)
        bound = cap_maximum(constant, gradient, hessian, radius, rim, goal, value, factor, step)
        upper[cell] = min(upper[cell], bound)
