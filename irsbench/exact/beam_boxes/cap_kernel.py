"""`bound.Cap` for one cell, compiled: what the kernels of all surfaces share."""

import math

from irsbench.exact.beam_boxes.settings import HOPELESS_CUBE, HOPELESS_RADIUS, RIM_SHARE, RIM_SLOPE
from irsbench.exact.common.ball_kernel import ball_maximum
from irsbench.exact.common.kernels import Reals
from irsbench.numerics.constants import TINY
from irsbench.support.compiling import compiled

TRIALS = 5
CANCELLATION = 1 + 1e-13  # keeps ‖b‖² − |z|² above its true value


@compiled
def read_cap(cell: Reals, centre: Reals) -> float:
    """Write the unit centre of a box, and return the sine of the cap that encloses it."""
    width = len(centre)
    length = 0.0
    diagonal = 0.0
    for j in range(width):
        length += cell[1 + j] ** 2
        diagonal += cell[1 + width + j] ** 2
    scale = 1 / math.sqrt(length)
    for j in range(width):
        centre[j] = cell[1 + j] * scale
    return math.sqrt(diagonal) * scale


@compiled
def narrowed(sine: float, value: float, target: float) -> tuple[float, float]:
    """As `Cap.around`: the tangent of the inner cap's angle, and the cosine of the rim's."""
    cosine = math.sqrt(1 - sine**2)
    slack = min(1.0, 1 - value / target) if target > max(value, 0.0) else 0.0
    rim = max(cosine, 1 - slack * min(RIM_SHARE, RIM_SLOPE * slack / (sine**2 + TINY)))
    rim_sine = math.sqrt(1 - rim**2)
    return max(sine * rim - cosine * rim_sine, 0.0) / (cosine * rim + sine * rim_sine), rim


@compiled
def is_hopeless(radius: float, value: float, target: float) -> bool:
    """Whether the quadratic would almost surely leave the cell open."""
    return radius > HOPELESS_RADIUS and radius**3 * target > HOPELESS_CUBE * (target - value)


@compiled
def cap_maximum(
    constant: float,
    gradient: Reals,
    hessian: Reals,
    radius: float,
    rim: float,
    target: float,
    value: float,
    factor: Reals,
    step: Reals,
) -> float:
    """As `Cap.bound`, from the lower triangle of the Hessian. `factor` and `step` are scratch space."""
    target = target * rim
    secant = math.sqrt(1 + radius**2)
    level = max(target, value, 0.0)
    steepest = 0.0
    curvature = 0.0
    for j in range(len(gradient)):
        hessian[j, j] -= 2 * level * (secant - 1)
        steepest += gradient[j] ** 2
        curvature += hessian[j, j] * gradient[j] ** 2
        for k in range(j):
            curvature += 2 * hessian[j, k] * gradient[j] * gradient[k]
    steepest, curvature = math.sqrt(steepest), curvature / (steepest + TINY**4)
    hopeless = steepest + curvature / 2 > target - constant  # the quadratic's value along its gradient
    guess = max(steepest + curvature, TINY)
    trials = 0 if hopeless else TRIALS
    excess = (
        constant + ball_maximum(gradient, hessian, target - constant, guess, trials, factor, step) - level
    )
    return (level + (excess if excess > 0 else excess / secant)) / rim


@compiled
def modulus_majorant(modulus: float, reach: float, share: float) -> tuple[float, float, float]:
    """`majorants.above_modulus` for one row: along, offset and across."""
    low = modulus - reach
    spread = share * reach**2
    weight = math.sqrt(min(low**2 + reach**2 + spread, modulus**2 + 2 * spread) + TINY)
    offset = max(weight - modulus, share * reach)
    inverse = 1 / (weight * (offset + reach))
    slope = (weight - low) * weight * inverse
    across = (offset + reach) * inverse
    return slope**2 * across, offset, across


@compiled
def respond(rows: Reals, centre: Reals, real: Reals, imag: Reals, modulus: Reals) -> float:
    """real + j·imag ← b_i · centre. Returns the sum of the moduli."""
    size = rows.shape[1]
    value = 0.0
    p = centre[0]
    q = centre[1]
    for i in range(size):
        real[i] = rows[0, i] * p - rows[1, i] * q
        imag[i] = rows[0, i] * q + rows[1, i] * p
    for j in range(2, len(centre), 2):
        p = centre[j]
        q = centre[j + 1]
        for i in range(size):
            real[i] += rows[j, i] * p - rows[j + 1, i] * q
            imag[i] += rows[j, i] * q + rows[j + 1, i] * p
    for i in range(size):
        modulus[i] = math.sqrt((real[i] + TINY) ** 2 + imag[i] ** 2 + TINY**4)
        value += modulus[i]
    return value
