"""The inequality of `bound.disc_bound`, compiled for one cell."""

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

ARCTAN_ERROR = 2e-5  # radians; the polynomial is within 1.2e-5 (Abramowitz and Stegun, 4.4.49)


@compiled
def arctan(y: float, x: float) -> float:
    """The angle of (x, y) in the first quadrant. Unlike the library's, it uses vector instructions."""
    t = min(x, y) / (max(x, y) + TINY**4)
    s = t * t
    angle = t * (0.9998660 + s * (-0.3302995 + s * (0.1801410 + s * (-0.0851330 + s * 0.0208351))))
    return angle if y <= x else math.pi / 2 - angle


@compiled
def bound_cells(
    planes: Reals,
    starts: Indices,
    shifts: Indices,
    discs: Reals,
    vertices: Reals,
    loss: Reals,
    instance: Indices,
    cells: Reals,
    target: Reals,
    upper: Reals,
    lower: Reals,
) -> None:
    """Write each cell's bound to `upper`, and an amplitude that its centre reaches to `lower`."""
    width = planes.shape[1] - 1
    size = planes.shape[2]
    bins = len(vertices)
    order = width - 1
    per_radian = bins / math.tau
    real = np.empty(size)
    imag = np.empty(size)
    modulus = np.empty(size)
    reach = np.empty(size)
    centre_real = np.empty(size)
    centre_imag = np.empty(size)
    radius = np.empty(size)
    along = np.empty(size)
    across = np.empty(size)
    place = np.empty(size, dtype=np.int32)
    level = np.empty(size, dtype=np.int32)
    x = np.empty((order, size))
    y = np.empty((order, size))
    centre = np.empty(width)
    gradient = np.empty(order)
    hessian = np.empty((order, order))
    step = np.empty(order)
    factor = np.empty((order, order))
    for cell in range(len(cells)):
        sine = read_cap(cells[cell], centre)
        pivot = int(cells[cell, 0])
        rows = planes[instance[cell]]
        upper[cell] = math.inf
        lower[cell] = 0.0
        if sine > WIDEST_SINE:
            continue
        respond(rows, centre, real, imag, modulus)
        for i in range(size):
            real[i] += TINY  # gives z = 0 a direction
            angle = arctan(abs(imag[i]), abs(real[i]))
            angle = math.copysign(angle if real[i] > 0 else math.pi - angle, imag[i])
            place[i] = np.int32(angle * per_radian + bins) & (bins - 1)
        value = real[size - 1]
        for i in range(size - 1):
            value += vertices[place[i], 0] * real[i] - vertices[place[i], 1] * imag[i]
        tangent, rim = narrowed(sine, value, target[cell])
        upper[cell] = (value + loss[0]) / math.sqrt(1 - sine**2)
        lower[cell] = value
        if upper[cell] <= target[cell] or is_hopeless(tangent, value, target[cell]):
            continue

        # The window of directions that each row's response stays in, and its disc.
        for i in range(size):
            power = modulus[i] ** 2
            reach[i] = tangent * math.sqrt(max(rows[width, i] * CANCELLATION - power, 0.0)) + LEAST_REACH
            room = power - reach[i] ** 2
            sideways = tangent * math.sqrt(rows[width, i])
            window = arctan(sideways, math.sqrt(max(room, 0.0))) if room > 0 else math.pi
            level[i] = np.int32(min((window + 2 * ARCTAN_ERROR) * per_radian + 1, bins / 2))
        for i in range(size - 1):
            entry = starts[level[i]] + (place[i] >> shifts[level[i]])
            centre_real[i] = discs[entry, 0]
            centre_imag[i] = discs[entry, 1]
            radius[i] = discs[entry, 2]
        centre_real[size - 1] = 1.0
        centre_imag[size - 1] = 0.0
        radius[size - 1] = 0.0

        # Each row's quadratic, in steps x along its response and y across it. The centre becomes its slope.
        constant = 0.0
        for i in range(size):
            bend, offset, inverse = modulus_majorant(modulus[i], reach[i], 1 / order)
            p = centre_real[i] * real[i] - centre_imag[i] * imag[i]
            q = centre_real[i] * imag[i] + centre_imag[i] * real[i]
            constant += p + radius[i] * (modulus[i] + bend * offset**2 / 2)
            along[i] = radius[i] * bend
            across[i] = radius[i] * inverse
            scale = 1 / modulus[i]
            centre_real[i] = p * scale + radius[i] * (1 - bend * offset)
            centre_imag[i] = q * scale
            reach[i] = tangent * scale
        _fill_steps(rows, centre, pivot, real, imag, reach, x, y)
        for j in range(order):
            total = 0.0
            for i in range(size):
                total += centre_real[i] * x[j, i] - centre_imag[i] * y[j, i]
            gradient[j] = total
            for k in range(j + 1):
                total = 0.0
                for i in range(size):
                    total += along[i] * x[j, i] * x[k, i] + across[i] * y[j, i] * y[k, i]
                hessian[j, k] = total
        bound = cap_maximum(constant, gradient, hessian, tangent, rim, target[cell], value, factor, step)
        upper[cell] = min(upper[cell], bound)


@compiled
def _fill_steps(
    rows: Reals, centre: Reals, pivot: int, real: Reals, imag: Reals, scale: Reals, x: Reals, y: Reals
) -> None:
    """x + jy ← scale · conj(z) · b_i t, for the columns t of the Householder reflection of `bound`."""
    sign = math.copysign(1.0, centre[pivot])
    pivot_real = rows[pivot]
    pivot_imag = rows[pivot ^ 1]
    pivot_sign = sign * (1 - 2 * (pivot & 1))
    for j in range(len(x)):
        source = j if j < pivot else j + 1
        # A real coordinate of the beam multiplies b, and an imaginary one j·b.
        own_real = rows[source]
        own_imag = rows[source ^ 1]
        own_sign = 1.0 - 2 * (source & 1)
        share = centre[source] / (1 + abs(centre[pivot]))
        for i in range(len(real)):
            a = own_sign * own_real[i] - share * (real[i] + pivot_sign * pivot_real[i])
            b = own_imag[i] - share * (imag[i] + sign * pivot_imag[i])
            x[j, i] = scale[i] * (a * real[i] + b * imag[i])
            y[j, i] = scale[i] * (b * real[i] - a * imag[i])
