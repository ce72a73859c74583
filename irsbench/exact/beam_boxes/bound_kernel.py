"""The inequality of `bound.cap_bound`, compiled for one cell. Each row's quadratic is that of `majorants`."""

import math

import numpy as np

from irsbench.exact.beam_boxes.majorants import LEAST_REACH, WIDEST_SINE
from irsbench.exact.numerics.ball_kernel import ball_maximum
from irsbench.exact.numerics.constants import TINY
from irsbench.exact.numerics.kernels import Indices, Reals, compiled

TRIALS = 5
CANCELLATION = 1 + 1e-13  # keeps ‖b‖² − |z|² above its true value


@compiled
def read_cap(cell: Reals, centre: Reals) -> float:
    """Write the unit centre of a box, and return the sine of the cap that encloses it."""
    width, length, diagonal = len(centre), 0.0, 0.0
    for j in range(width):
        length += cell[1 + j] ** 2
        diagonal += cell[1 + width + j] ** 2
    scale = 1 / math.sqrt(length)
    for j in range(width):
        centre[j] = cell[1 + j] * scale
    return math.sqrt(diagonal) * scale


@compiled
def cap_maximum(
    constant: float,
    gradient: Reals,
    hessian: Reals,
    secant: float,
    target: float,
    value: float,
    factor: Reals,
    step: Reals,
) -> float:
    """As `Cap.bound`, from the lower triangle of the Hessian. `factor` and `step` are scratch space."""
    level, steepest, curvature = max(target, value, 0.0), 0.0, 0.0
    for j in range(len(gradient)):
        hessian[j, j] -= 2 * level * (secant - 1)
        steepest += gradient[j] ** 2
        curvature += hessian[j, j] * gradient[j] ** 2
        for k in range(j):
            curvature += 2 * hessian[j, k] * gradient[j] * gradient[k]
    steepest, curvature = math.sqrt(steepest), curvature / (steepest + TINY**4)
    hopeless = steepest + curvature / 2 > target - constant  # the quadratic's value along its gradient
    guess, trials = max(steepest + curvature, TINY), 0 if hopeless else TRIALS
    excess = (
        constant + ball_maximum(gradient, hessian, target - constant, guess, trials, factor, step) - level
    )
    return level + (excess if excess > 0 else excess / secant)


@compiled
def modulus_majorant(modulus: float, reach: float, share: float) -> tuple[float, float, float]:
    """`majorants.above_modulus` for one row: along, offset and across."""
    low, spread = modulus - reach, share * reach**2
    weight = math.sqrt(min(low**2 + reach**2 + spread, modulus**2 + 2 * spread) + TINY)
    offset = max(weight - modulus, share * reach)
    inverse = 1 / (weight * (offset + reach))
    slope, across = (weight - low) * weight * inverse, (offset + reach) * inverse
    return slope**2 * across, offset, across


@compiled
def _complex_model(
    rows: Reals, centre: Reals, pivot: int, radius: float, work: Reals, gradient: Reals, hessian: Reals
) -> tuple[float, float]:
    """Fill in the quadratic for continuous phases; return its constant and the value at the centre."""
    width, size = rows.shape[0] - 1, rows.shape[1]
    real, imag, turn_real, turn_imag = work[width], work[width + 1], work[width + 2], work[width + 3]
    along, across, linear = work[width + 4], work[width + 5], work[width + 6]
    for i in range(size):
        real[i] = imag[i] = 0.0
    for j in range(0, width, 2):
        p, q = centre[j], centre[j + 1]
        for i in range(size):
            real[i] += rows[j, i] * p - rows[j + 1, i] * q
            imag[i] += rows[j, i] * q + rows[j + 1, i] * p
    share, value, constant = 1 / max(1, width - 2), 0.0, 0.0
    for i in range(size):
        shifted = real[i] + TINY  # gives z = 0 a direction
        modulus = math.sqrt(shifted**2 + imag[i] ** 2 + TINY**4)
        scale = radius / modulus
        turn_real[i], turn_imag[i], along[i] = shifted * scale, -imag[i] * scale, modulus
    for i in range(size):
        modulus = along[i]
        reach = radius * math.sqrt(max(rows[width, i] * CANCELLATION - modulus**2, 0.0)) + LEAST_REACH
        bend, offset, across[i] = modulus_majorant(modulus, reach, share)
        along[i], linear[i] = bend, 1 - bend * offset
        value += modulus
        constant += bend * offset**2 / 2
    for j in range(0, width - 2, 2):
        source = j if j < 2 * pivot else j + 2
        p, q = centre[source] / (1 + centre[2 * pivot]), -centre[source + 1] / (1 + centre[2 * pivot])
        first = second = 0.0
        for i in range(size):
            a, b = real[i] + rows[2 * pivot, i], imag[i] + rows[2 * pivot + 1, i]
            a, b = rows[source, i] - (a * p - b * q), rows[source + 1, i] - (a * q + b * p)
            work[j, i], work[j + 1, i] = (
                a * turn_real[i] - b * turn_imag[i],
                a * turn_imag[i] + b * turn_real[i],
            )
        for i in range(size):
            first += linear[i] * work[j, i]
            second -= linear[i] * work[j + 1, i]
        gradient[j], gradient[j + 1] = first, second
        for k in range(0, j + 2, 2):
            rr = ri = ir = ii = 0.0
            for i in range(size):
                a, b, c, d = work[j, i], work[j + 1, i], work[k, i], work[k + 1, i]
                rr += along[i] * (a * c) + across[i] * (b * d)
                ii += along[i] * (b * d) + across[i] * (a * c)
                ri += across[i] * (b * c) - along[i] * (a * d)
                ir += across[i] * (a * d) - along[i] * (b * c)
            hessian[j, k], hessian[j, k + 1], hessian[j + 1, k], hessian[j + 1, k + 1] = rr, ri, ir, ii
    return value + constant, value


@compiled
def _real_model(
    rows: Reals, centre: Reals, pivot: int, radius: float, work: Reals, gradient: Reals, hessian: Reals
) -> tuple[float, float]:
    """Fill in the quadratic for a choice of signs; return its constant and the value at the centre."""
    width, size = rows.shape[0] - 1, rows.shape[1]
    z, along, linear = work[width], work[width + 1], work[width + 2]
    for i in range(size):
        z[i] = 0.0
    for j in range(0, width, 2):
        p, q = centre[j], centre[j + 1]
        for i in range(size):
            z[i] += rows[j, i] * p + rows[j + 1, i] * q
    share, value, constant = 1 / (width - 1), 0.0, 0.0
    for i in range(size):
        modulus = abs(z[i])
        reach = radius * math.sqrt(max(rows[width, i] * CANCELLATION - modulus**2, 0.0)) + LEAST_REACH
        depth = max(reach - modulus, 0.0)
        knee = min(max(depth, modulus + share * reach), math.sqrt(modulus**2 + share * reach**2))
        peak = min(depth, knee)
        bend, offset = 4 * peak / (knee + peak) ** 2, knee - modulus
        along[i], linear[i] = bend, (1 - bend * offset) * math.copysign(1.0, z[i])
        value += modulus
        constant += bend * offset**2 / 2
    for j in range(width - 1):
        source = j if j < pivot else j + 1
        p, total = centre[source] / (1 + centre[pivot]), 0.0
        for i in range(size):
            work[j, i] = radius * (rows[source, i] - (z[i] + rows[pivot, i]) * p)
        for i in range(size):
            total += linear[i] * work[j, i]
        gradient[j] = total
        for k in range(j + 1):
            total = 0.0
            for i in range(size):
                total += along[i] * work[j, i] * work[k, i]
            hessian[j, k] = total
    return value + constant, value


@compiled
def bound_cells(
    planes: Reals, parts: int, instance: Indices, cells: Reals, target: Reals, upper: Reals, lower: Reals
) -> None:
    """Write each cell's bound to `upper` and the amplitude at its centre to `lower`."""
    width, size = planes.shape[1] - 1, planes.shape[2]
    order = width - parts
    work, centre = np.empty((width + 7, size)), np.empty(width)
    gradient, hessian = np.empty(order), np.empty((order, order))
    step, factor = np.empty(order), np.empty((order, order))
    for cell in range(len(cells)):
        sine, pivot = read_cap(cells[cell], centre), int(cells[cell, 0])
        upper[cell], lower[cell] = math.inf, 0.0
        if sine <= WIDEST_SINE:
            secant, rows = 1 / math.sqrt(1 - sine**2), planes[instance[cell]]
            if parts == 2:
                constant, value = _complex_model(rows, centre, pivot, sine * secant, work, gradient, hessian)
            else:
                constant, value = _real_model(rows, centre, pivot, sine * secant, work, gradient, hessian)
            upper[cell] = cap_maximum(constant, gradient, hessian, secant, target[cell], value, factor, step)
            lower[cell] = value
