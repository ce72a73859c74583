"""`best_change` again and again, compiled by Numba. In PyTorch its tiny steps are all overhead."""

import numpy as np
import numpy.typing as npt

from irsbench.support.compiling import compiled, inlined

Reals = npt.NDArray[np.float64]
Complexes = npt.NDArray[np.complex128]


@inlined
def _merit(h: complex, sizes: Reals, skews: Complexes, noise: float) -> float:
    power = h.real**2 + h.imag**2
    turn = (h * h).conjugate()
    size = sizes[0] + noise / 2
    variance = size * power + (skews[0] * turn).real + size**2 + skews[0].real ** 2 + skews[0].imag ** 2
    return float((sizes[1] * power + (skews[1] * turn).real) / variance)


@compiled
def climb(
    pattern: Complexes,
    pulls: Complexes,
    mean: Complexes,
    spreads: Reals,
    states: Complexes,
    noise: float,
    least_rise: float,
) -> int:
    """Returns the number of steps, the last of which found no change that pays."""
    size = np.empty(2)
    skew = np.empty(2, np.complex128)
    sizes = np.empty(2)
    skews = np.empty(2, np.complex128)
    steps = 0
    while True:
        steps += 1
        h = 0j
        for i in range(len(pattern)):
            h += pattern[i] * mean[i]
        for s in range(2):
            size[s] = 0
            skew[s] = 0
            for i in range(len(pattern)):
                size[s] += (pattern[i].conjugate() * (pulls[s, 2 * i] - 1j * pulls[s, 2 * i + 1])).real / 2
                skew[s] += pattern[i] * (pulls[s, 2 * i] + 1j * pulls[s, 2 * i + 1]) * 0.5

        highest = (1 + least_rise) * abs(_merit(h, size, skew, noise))
        element = -1
        chosen = 0j
        for i in range(len(pattern) - 1):
            x = 2 * i
            y = x + 1
            for state in states:
                change = state - pattern[i]
                length = change.real**2 + change.imag**2
                if length == 0:
                    continue
                for s in range(2):
                    own_size = (spreads[s, x, x] + spreads[s, y, y]) / 2
                    own_skew = complex((spreads[s, x, x] - spreads[s, y, y]) / 2, spreads[s, x, y])
                    moved = (change.conjugate() * (pulls[s, x] - 1j * pulls[s, y])).real
                    sizes[s] = size[s] + moved + length * own_size
                    skews[s] = skew[s] + change * (pulls[s, x] + 1j * pulls[s, y] + change * own_skew)
                merit = _merit(h + change * mean[i], sizes, skews, noise)
                if merit > highest:
                    highest = merit
                    element = i
                    chosen = state
        if element < 0:
            return steps

        change = chosen - pattern[element]
        pattern[element] = chosen
        for s in range(2):
            for j in range(pulls.shape[1]):
                pulls[s, j] += change * complex(spreads[s, 2 * element, j], spreads[s, 2 * element + 1, j])
