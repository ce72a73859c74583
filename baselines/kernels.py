"""The steps of one user's local methods on the CPU, compiled by Numba. Their PyTorch code is the definition.

An instance's numbers are real and imaginary planes, so that the loops over the elements use vector
instructions. `columns` is (2, Nt, M+1). `long` has the state's vectors of M+1 entries as rows, u first, and
`short` has those of Nt entries, the effective channel first. `scalar` has any single number of the state.
"""

import math

import numpy as np
import numpy.typing as npt

from irsbench.support.compiling import compiled, inlined, pasted

Reals = npt.NDArray[np.float64]
Complexes = npt.NDArray[np.complex128]

STEPS = ("alternating", "bcd", "manifold-cg", "momentum", "sca")
# As in the definitions. They are repeated here, since the compiled code is cached by this file's text.
ARMIJO = 1e-4
BACKTRACK = 0.3
FLOOR = 1e-18
MOMENTUM = 0.85
RACE_MOMENTUM = 0.7
TINY = 2.3e-308  # a squared modulus below it counts as 0, as in `unit`
# The columns of `status`.
SCALAR = 0
STEPS_TAKEN = 1
HAS_PROGRESSED = 2  # in the present window
CONVERGED = 3
# The most rows that a method has in `long` and in `short`.
LONG_ROWS = 5
SHORT_ROWS = 4


def planes_of(rows: Complexes) -> Reals:
    """The `columns` of n instances, each of unit norm, from their rows (n, M+1, Nt)."""
    count, size, antennas = rows.shape
    columns = np.empty((count, 2, antennas, size))
    _load(np.ascontiguousarray(rows).view(np.float64), columns)
    return columns


def first_state(columns: Reals, u: Complexes) -> tuple[Reals, Reals, Reals]:
    """`long`, `short` and `status`. The first call of `advance` fills in all but u."""
    count, _, antennas, size = columns.shape
    long = np.empty((count, LONG_ROWS, size))
    long[:, 0] = u.real
    long[:, 1] = u.imag
    return long, np.empty((count, SHORT_ROWS, antennas)), np.zeros((count, 4))


def climbed_beams(columns: Reals, beams: Complexes, steps: int) -> tuple[Complexes, Reals]:
    """Beams (n, S, Nt) after so many steps of the race, and their amplitudes (n, S)."""
    # An effective channel is the conjugate of its beam.
    channels = np.ascontiguousarray(np.stack([beams.real, -beams.imag], axis=2), dtype=np.float64)
    amplitudes = np.empty(beams.shape[:2])
    scratch = np.empty((2, columns.shape[3])), np.empty((2, columns.shape[2]))
    _climb(columns, channels, amplitudes, *scratch, steps)
    return channels[:, :, 0] - 1j * channels[:, :, 1], amplitudes


@compiled
def _load(rows: Reals, columns: Reals) -> None:
    """In `rows`, each real part is followed by its imaginary part."""
    for n in range(len(rows)):
        total = 0.0
        for m in range(rows.shape[1]):
            for place in range(rows.shape[2]):
                total += rows[n, m, place] * rows[n, m, place]
        scale = 1 / math.sqrt(total) if total > 0 else 1.0
        for t in range(columns.shape[2]):
            for m in range(rows.shape[1]):
                columns[n, 0, t, m] = scale * rows[n, m, 2 * t]
                columns[n, 1, t, m] = scale * rows[n, m, 2 * t + 1]


@inlined
def _power(channel: Reals) -> float:
    total = 1e-15
    for t in range(channel.shape[1]):
        total += channel[0, t] ** 2 + channel[1, t] ** 2
    return total


@inlined
def _effective(columns: Reals, u: Reals, channel: Reals) -> float:
    """Writes the channel of u, and returns its power."""
    for t in range(columns.shape[1]):
        real = 0.0
        imag = 0.0
        for m in range(columns.shape[2]):
            real += u[0, m] * columns[0, t, m] + u[1, m] * columns[1, t, m]
            imag += u[0, m] * columns[1, t, m] - u[1, m] * columns[0, t, m]
        channel[0, t] = real
        channel[1, t] = imag
    return _power(channel)


@inlined
def _responses(columns: Reals, channel: Reals, z: Reals) -> None:
    for m in range(columns.shape[2]):
        z[0, m] = 0.0
        z[1, m] = 0.0
    for t in range(columns.shape[1]):
        real = channel[0, t]
        imag = channel[1, t]
        for m in range(columns.shape[2]):
            z[0, m] += real * columns[0, t, m] + imag * columns[1, t, m]
            z[1, m] += real * columns[1, t, m] - imag * columns[0, t, m]


@inlined
def _aligned(columns: Reals, channel: Reals, u: Reals) -> None:
    _responses(columns, channel, u)
    for m in range(u.shape[1]):
        size = u[0, m] ** 2 + u[1, m] ** 2
        scale = 0.0 if size < TINY else 1 / math.sqrt(size)
        u[0, m] = 1.0 if size < TINY else u[0, m] * scale
        u[1, m] *= scale


@inlined
def _take(kept: Reals, trial: Reals) -> None:
    for part in range(2):
        for place in range(kept.shape[1]):
            kept[part, place] = trial[part, place]


@pasted
def _begin(columns: Reals, long: Reals, short: Reals, scalar: Reals, z: Reals) -> None:
    """One first state serves all the methods, each of which reads only its own part."""
    _effective(columns, long, short)
    _take(short[2:], short)
    _responses(columns, short, z)
    for m in range(long.shape[1]):
        long[2, m] = long[0, m] * z[1, m] - long[1, m] * z[0, m]
        long[3, m] = long[0, m] * z[0, m] + long[1, m] * z[1, m]
        long[4, m] = long[2, m]
    scalar[SCALAR] = 1.0


@pasted
def _alternating(columns: Reals, long: Reals, short: Reals) -> float:
    before = _power(short)
    _aligned(columns, short, long)
    return 1 - before / _effective(columns, long, short)


@pasted
def _momentum(columns: Reals, long: Reals, short: Reals, trial: Reals, trial_channel: Reals) -> float:
    before = _power(short)
    _aligned(columns, short[2:], trial)
    after = _effective(columns, trial, trial_channel)
    if after >= before:
        for part in range(2):
            for t in range(short.shape[1]):
                new = trial_channel[part, t]
                short[2 + part, t] = new + MOMENTUM * (new - short[part, t])
        _take(long, trial)
        _take(short, trial_channel)
    else:
        _take(short[2:], short)
    return abs(1 - before / after)


@pasted
def _bcd(columns: Reals, u: Reals, channel: Reals) -> float:
    before = _power(channel)
    for m in range(columns.shape[2] - 1):
        real = 0.0
        imag = 0.0
        for t in range(columns.shape[1]):
            channel[0, t] -= u[0, m] * columns[0, t, m] + u[1, m] * columns[1, t, m]
            channel[1, t] -= u[0, m] * columns[1, t, m] - u[1, m] * columns[0, t, m]
            real += channel[0, t] * columns[0, t, m] + channel[1, t] * columns[1, t, m]
            imag += channel[0, t] * columns[1, t, m] - channel[1, t] * columns[0, t, m]
        size = real**2 + imag**2
        scale = 0.0 if size < TINY else 1 / math.sqrt(size)
        u[0, m] = 1.0 if size < TINY else real * scale
        u[1, m] = imag * scale
        for t in range(columns.shape[1]):
            channel[0, t] += u[0, m] * columns[0, t, m] + u[1, m] * columns[1, t, m]
            channel[1, t] += u[0, m] * columns[1, t, m] - u[1, m] * columns[0, t, m]
    return 1 - before / _power(channel)


@pasted
def _sca(
    columns: Reals, u: Reals, channel: Reals, scalar: Reals, trial: Reals, trial_channel: Reals
) -> float:
    kappa = scalar[SCALAR]
    last = u.shape[1] - 1
    _responses(columns, channel, trial)
    promised = 0.0
    for m in range(last + 1):
        gradient = 2 * (u[0, m] * trial[1, m] - u[1, m] * trial[0, m]) if m < last else 0.0
        promised += gradient**2 / (2 * kappa)
        cosine = math.cos(gradient / kappa)
        sine = math.sin(gradient / kappa)
        trial[0, m] = u[0, m] * cosine - u[1, m] * sine
        trial[1, m] = u[0, m] * sine + u[1, m] * cosine
    if _effective(columns, trial, trial_channel) - _power(channel) >= promised:
        _take(u, trial)
        _take(channel, trial_channel)
        scalar[SCALAR] = max(kappa / 1.5, 1e-6)
    else:
        scalar[SCALAR] = min(3 * kappa, 1e6)
    return promised / _power(channel)


@pasted
def _manifold_cg(
    columns: Reals, long: Reals, channel: Reals, scalar: Reals, trial: Reals, trial_channel: Reals
) -> float:
    gradient = long[2]
    bend = long[3]
    direction = long[4]
    shrink = trial[2]
    size = len(gradient)
    slope = 0.0
    curvature = 1e-15
    squares = 0.0
    earlier = FLOOR
    for m in range(size):
        slope += gradient[m] * direction[m]
        curvature += bend[m] * direction[m] ** 2
        squares += direction[m] ** 2
        earlier += gradient[m] ** 2
        trial[0, m] = -long[1, m] * direction[m]
        trial[1, m] = long[0, m] * direction[m]
    curvature -= _effective(columns, trial, trial_channel)
    length = scalar[SCALAR] * slope / max(curvature, slope * math.sqrt(squares / size + FLOOR**2), FLOOR)

    for m in range(size):
        shrink[m] = 1 / math.sqrt(1 + (length * direction[m]) ** 2)
        trial[0, m] = (long[0, m] + length * trial[0, m]) * shrink[m]
        trial[1, m] = (long[1, m] + length * trial[1, m]) * shrink[m]
    before = _power(channel)
    along = 0.0
    if _effective(columns, trial, trial_channel) - before >= 2 * ARMIJO * length * slope:
        _take(long, trial)
        _take(channel, trial_channel)
        scalar[SCALAR] = 1.0
        _responses(columns, channel, trial)
        beta = 0.0
        for m in range(size):
            fresh = long[0, m] * trial[1, m] - long[1, m] * trial[0, m]
            beta += fresh * (fresh - shrink[m] * gradient[m])
            gradient[m] = fresh
            bend[m] = long[0, m] * trial[0, m] + long[1, m] * trial[1, m]
        beta = max(beta / earlier, 0.0)
        for m in range(size):
            direction[m] = gradient[m] + beta * shrink[m] * direction[m]
            along += gradient[m] * direction[m]
    else:
        scalar[SCALAR] *= BACKTRACK
    if along <= 0:
        for m in range(size):
            direction[m] = gradient[m]
    return float(length * slope / before)


@compiled
def advance(
    kind: int,
    columns: Reals,
    long: Reals,
    short: Reals,
    status: Reals,
    work: Reals,
    short_work: Reals,
    steps: int,
    tolerance: float,
    window: int,
) -> int:
    """Take each instance on to so many steps in all, with the method at that place of `STEPS`.

    Returns the number of instances that have not converged.
    """
    running = 0
    for n in range(len(columns)):
        own = status[n]
        if own[STEPS_TAKEN] == 0:
            _begin(columns[n], long[n], short[n], own, work)
        while own[STEPS_TAKEN] < steps and not own[CONVERGED]:
            if kind == 0:
                progress = _alternating(columns[n], long[n], short[n])
            elif kind == 1:
                progress = _bcd(columns[n], long[n], short[n])
            elif kind == 2:
                progress = _manifold_cg(columns[n], long[n], short[n], own, work, short_work)
            elif kind == 3:
                progress = _momentum(columns[n], long[n], short[n], work, short_work)
            else:
                progress = _sca(columns[n], long[n], short[n], own, work, short_work)
            own[STEPS_TAKEN] += 1
            if progress >= tolerance or tolerance == 0:
                own[HAS_PROGRESSED] = 1
            if int(own[STEPS_TAKEN]) % window == 0:
                own[CONVERGED] = 1 - own[HAS_PROGRESSED]
                own[HAS_PROGRESSED] = 0
        running += not own[CONVERGED]
    return running


@compiled
def _climb(columns: Reals, channels: Reals, amplitudes: Reals, u: Reals, ahead: Reals, steps: int) -> None:
    """Each of the `channels` (n, S, 2, Nt) stays of unit length."""
    for n in range(len(columns)):
        for start in range(channels.shape[1]):
            channel = channels[n, start]
            _take(ahead, channel)
            for step in range(steps):
                _aligned(columns[n], ahead, u)
                amplitudes[n, start] = math.sqrt(_effective(columns[n], u, ahead))
                momentum = RACE_MOMENTUM if step else 0.0
                for part in range(2):
                    for t in range(ahead.shape[1]):
                        new = ahead[part, t] / amplitudes[n, start]
                        ahead[part, t] = new + momentum * (new - channel[part, t])
                        channel[part, t] = new
