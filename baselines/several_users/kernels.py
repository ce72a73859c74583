"""One step of each alternating method for the sum rate, compiled by Numba. The PyTorch code defines it.

The helpers are those of `Downlink`, for one instance. A step takes the weights and the `rows`, and then the
parts of the state and the (n,) progress, which it changes in place.
"""

import math

import numpy as np
import numpy.typing as npt

from irsbench.support.compiling import compiled, inlined, pasted

Reals = npt.NDArray[np.float64]
Complexes = npt.NDArray[np.complex128]

# As in the definitions. They are repeated here, since the compiled code is cached by this file's text.
FLOOR = 1e-300
CG_ARMIJO = 1e-4
CG_BEAM_STEPS = 4
PHASE_STEPS = 4
FIRST_REACH = 0.3
ELEMENT_BEAM_STEPS = 2
FP_ARMIJO = 0.4
FP_LENGTHS = (2.0, 1.0, 0.3, 0.0)


@inlined
def _squared(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inlined
def _dot(a: Reals, b: Reals) -> float:
    total = 0.0
    for m in range(len(a)):
        total += a[m] * b[m]
    return total


@inlined
def _largest(a: Reals) -> float:
    largest = FLOOR
    for m in range(len(a)):
        largest = max(largest, abs(a[m]))
    return largest


@inlined
def _moved(point: Reals, length: float, direction: Reals) -> Reals:
    moved = np.empty(len(point))
    for m in range(len(point)):
        moved[m] = point[m] + length * direction[m]
    return moved


@inlined
def _keep(kept: Complexes, new: Complexes) -> None:
    for i in range(kept.shape[0]):
        for j in range(kept.shape[1]):
            kept[i, j] = new[i, j]


@inlined
def _product(A: Complexes, B: Complexes) -> Complexes:
    product = np.empty((A.shape[0], B.shape[1]), np.complex128)
    for i in range(A.shape[0]):
        for j in range(B.shape[1]):
            total = 0j
            for k in range(A.shape[1]):
                total += A[i, k] * B[k, j]
            product[i, j] = total
    return product


@inlined
def _adjoint(A: Complexes, scales: Reals) -> Complexes:
    """Aᴴ diag(scales)."""
    adjoint = np.empty((A.shape[1], A.shape[0]), np.complex128)
    for i in range(A.shape[0]):
        for j in range(A.shape[1]):
            adjoint[j, i] = A[i, j].conjugate() * scales[i]
    return adjoint


@inlined
def _solve(A: Complexes, B: Complexes) -> None:
    """B becomes (I + A)⁻¹ B. A is like a positive semidefinite matrix, so no pivots are needed."""
    for i in range(len(A)):
        A[i, i] += 1
    for i in range(len(A)):
        scale = A[i, i].conjugate() * (1 / _squared(A[i, i]))
        for j in range(len(A)):
            A[i, j] *= scale
        for j in range(B.shape[1]):
            B[i, j] *= scale
        for other in range(len(A)):
            factor = A[other, i] if other != i else 0j
            for j in range(len(A)):
                A[other, j] -= factor * A[i, j]
            for j in range(B.shape[1]):
                B[other, j] -= factor * B[i, j]


@inlined
def _phasors(phases: Reals) -> Complexes:
    phasors = np.empty(len(phases), np.complex128)
    for m in range(len(phases)):
        phasors[m] = complex(math.cos(phases[m]), math.sin(phases[m]))
    return phasors


@inlined
def _combine(rows: Complexes, coefficients: Complexes) -> Complexes:
    """(K, columns) from rows (K, columns, M+1)."""
    sums = np.empty(rows.shape[:2], np.complex128)
    for k in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            # Sums of real numbers get vector instructions, and complex ones do not.
            real = 0.0
            imag = 0.0
            for m in range(len(coefficients)):
                term = coefficients[m] * rows[k, j, m]
                real += term.real
                imag += term.imag
            sums[k, j] = complex(real, imag) + rows[k, j, len(coefficients)]
    return sums


@inlined
def _through(rows: Complexes, beams: Complexes) -> Complexes:
    fixed = np.zeros((len(rows), len(rows), rows.shape[2]), np.complex128)
    for k in range(len(rows)):
        for j in range(len(rows)):
            for t in range(len(beams)):
                weight = beams[t, j]
                for m in range(rows.shape[2]):
                    fixed[k, j, m] += weight * rows[k, t, m]
    return fixed


@inlined
def _interference(received: Complexes, k: int) -> float:
    total = 0.0
    for j in range(len(received)):
        if j != k:
            total += _squared(received[k, j])
    return total


@inlined
def _rate_and_pull(received: Complexes, weights: Reals) -> tuple[float, Complexes]:
    rate = 0.0
    pull = np.empty(received.shape, np.complex128)
    for k in range(len(received)):
        noise = 1 + _interference(received, k)
        signal = _squared(received[k, k])
        rate += weights[k] * math.log1p(signal / noise)
        for j in range(len(received)):
            factor = weights[k] / (noise + signal) * (1 if j == k else -signal / noise)
            pull[k, j] = received[k, j].conjugate() * factor
    return rate, pull


@inlined
def _in_phases(rows: Complexes, pull: Complexes, coefficients: Complexes) -> Reals:
    sums = np.zeros(len(coefficients), np.complex128)
    for k in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            weight = pull[k, j]
            for m in range(len(sums)):
                sums[m] += weight * rows[k, j, m]
    gradient = np.empty(len(sums))
    for m in range(len(sums)):
        gradient[m] = -2 * (sums[m] * coefficients[m]).imag
    return gradient


@inlined
def _surrogate(received: Complexes, weights: Reals) -> tuple[Reals, Complexes]:
    curvature = np.empty(len(weights))
    wanted = np.empty(len(weights), np.complex128)
    for k in range(len(weights)):
        noise = 1 + _interference(received, k)
        signal = _squared(received[k, k])
        curvature[k] = weights[k] / noise * signal / (noise + signal)
        wanted[k] = weights[k] / noise * received[k, k]
    return curvature, wanted


@inlined
def _norm_squared(A: Complexes) -> float:
    total = 0.0
    for i in range(A.shape[0]):
        for j in range(A.shape[1]):
            total += _squared(A[i, j])
    return total


@inlined
def _to_full_power(beams: Complexes) -> None:
    power = _norm_squared(beams)
    for t in range(beams.shape[0]):
        for k in range(beams.shape[1]):
            beams[t, k] = beams[t, k] * (1 / math.sqrt(power)) if 0 < power < math.inf else 0j


@inlined
def _wmmse(H: Complexes, beams: Complexes, weights: Reals, steps: int) -> float:
    """Changes the beams, and returns the rate."""
    K, Nt = H.shape
    ones = np.ones(K)
    for _ in range(steps):
        shares, wanted = _surrogate(_product(H, beams), weights)
        total = max(_dot(shares, ones), FLOOR)
        for k in range(K):
            shares[k] /= total
        weighted = _adjoint(H, shares)
        # Of the two forms, the one with the smaller matrix.
        system = _product(H, weighted) if Nt > K else _product(weighted, H)
        solved = H.copy() if Nt > K else _adjoint(H, ones)
        _solve(system, solved)
        for t in range(Nt):
            for k in range(K):
                beams[t, k] = wanted[k] * (solved[k, t].conjugate() if Nt > K else solved[t, k])
        _to_full_power(beams)
    return _rate_and_pull(_product(H, beams), weights)[0]


@inlined
def _progress(before: float, after: float) -> float:
    return (after - before) / max(abs(after), FLOOR)


@compiled
def _slope(fixed: Complexes, weights: Reals, phases: Reals) -> tuple[float, Reals]:
    coefficients = _phasors(phases)
    rate, pull = _rate_and_pull(_combine(fixed, coefficients), weights)
    return rate, _in_phases(fixed, pull, coefficients)


@compiled
def wmmse_cg(
    weights: Reals,
    rows: Complexes,
    phases: Reals,
    beams: Complexes,
    rates: Reals,
    reaches: Reals,
    progress: Reals,
) -> None:
    """`PHASE_STEPS` of conjugate gradient, and then WMMSE."""
    for n in range(len(rows)):
        fixed = _through(rows[n], beams[n])
        point = phases[n]
        reach = reaches[n, 0]
        score, gradient = _slope(fixed, weights, point)
        direction = gradient
        for _ in range(PHASE_STEPS):
            unit = 1 / _largest(direction)
            rise = unit * _dot(gradient, direction)
            ahead = _slope(fixed, weights, _moved(point, reach * unit, direction))[1]
            bend = rise - unit * _dot(ahead, direction)
            length = min(reach * rise / max(bend, rise / 4, FLOOR), 2.0)
            trial = _moved(point, length * unit, direction)
            trial_score, fresh = _slope(fixed, weights, trial)
            if not trial_score >= score + CG_ARMIJO * length * rise:
                direction = gradient
                reach = length / 4
                continue
            beta = _dot(fresh, _moved(fresh, -1.0, gradient)) / max(_dot(gradient, gradient), FLOOR)
            direction = _moved(fresh, max(beta, 0.0), direction)
            if not _dot(fresh, direction) > 0:
                direction = fresh
            point = trial
            score = trial_score
            gradient = fresh
            reach = length
        for m in range(len(point)):
            phases[n, m] = point[m]
        after = _wmmse(_combine(rows[n], _phasors(point)), beams[n], weights, CG_BEAM_STEPS)
        progress[n] = _progress(rates[n], after)
        rates[n] = after
        reaches[n, 0] = min(max(4 * reach, 1e-9), FIRST_REACH)


@compiled
def elementwise(
    weights: Reals, rows: Complexes, coefficients: Complexes, beams: Complexes, rates: Reals, progress: Reals
) -> None:
    """Each element lowers the weighted errors, and then WMMSE."""
    K = len(weights)
    for n in range(len(rows)):
        fixed = _through(rows[n], beams[n])
        own = coefficients[n]
        received = _combine(fixed, own)
        curvature, wanted = _surrogate(received, weights)
        for m in range(len(own)):
            best = 0j
            for k in range(K):
                overlap = 0j
                for j in range(K):
                    received[k, j] -= own[m] * fixed[k, j, m]
                    overlap += received[k, j] * fixed[k, j, m].conjugate()
                best += wanted[k] * fixed[k, k, m].conjugate() - curvature[k] * overlap
            size = math.sqrt(_squared(best))
            own[m] = best * (1 / size) if size > 0 else 1 + 0j
            for k in range(K):
                for j in range(K):
                    received[k, j] += own[m] * fixed[k, j, m]
        after = _wmmse(_combine(rows[n], own), beams[n], weights, ELEMENT_BEAM_STEPS)
        progress[n] = _progress(rates[n], after)
        rates[n] = after


@pasted
def _prox_linear(H: Complexes, beams: Complexes, ahead: Complexes, weights: Reals) -> Complexes:
    curvature, wanted = _surrogate(_product(H, beams), weights)
    weighted = _adjoint(H, curvature)
    step = 1 / math.sqrt(max(_norm_squared(_product(weighted, H)), FLOOR))
    moved = _product(weighted, _product(H, ahead))
    for t in range(moved.shape[0]):
        for k in range(moved.shape[1]):
            moved[t, k] = ahead[t, k] + step * (H[k, t].conjugate() * wanted[k] - moved[t, k])
    _to_full_power(moved)
    return moved


@compiled
def fractional(
    weights: Reals,
    rows: Complexes,
    phases: Reals,
    beams: Complexes,
    previous: Complexes,
    channels: Complexes,
    momenta: Reals,
    lengths: Reals,
    progress: Reals,
) -> None:
    """The lengths are tried in turn, until one gains enough."""
    for n in range(len(rows)):
        before, pull = _rate_and_pull(_product(channels[n], beams[n]), weights)
        in_channels = _product(pull, beams[n].T.copy())
        gradient = _in_phases(rows[n], in_channels, _phasors(phases[n]))
        faster = 0.5 + math.sqrt(0.25 + momenta[n, 0] ** 2)
        ahead = beams[n].copy()
        for t in range(ahead.shape[0]):
            for k in range(ahead.shape[1]):
                ahead[t, k] += (momenta[n, 0] - 1) / faster * (beams[n, t, k] - previous[n, t, k])
        _keep(previous[n], beams[n])
        momenta[n, 0] = 1.0
        for factor in FP_LENGTHS:
            length = factor * lengths[n, 0] / _largest(gradient)
            trial = _moved(phases[n], length, gradient)
            H = _combine(rows[n], _phasors(trial))
            moved = _prox_linear(H, beams[n], ahead, weights)
            after = _rate_and_pull(_product(H, moved), weights)[0]
            if after >= before + FP_ARMIJO * length * _dot(gradient, gradient):
                _keep(beams[n], moved)
                momenta[n, 0] = faster
                break
        for m in range(len(trial)):
            phases[n, m] = trial[m]
        _keep(channels[n], H)
        lengths[n, 0] = min(max(lengths[n, 0] * max(factor, 0.1), 1e-9), 1.0)
        progress[n] = _progress(before, after)
