"""`element_pass` on the CPU, compiled by Numba. In PyTorch its M tiny steps are all overhead."""

import math

import numpy as np
import numpy.typing as npt

from irsbench.support.compiling import compiled

Complexes = npt.NDArray[np.complex128]


@compiled
def update_elements(columns: Complexes, u: Complexes, channel: Complexes, levels: int, sign: int) -> None:
    """Update `u` (n, M+1) and `channel` (n, Nt) in place. `levels` is 0 for continuous phases."""
    count, antennas, size = columns.shape
    for n in range(count):
        for element in range(size - 1):
            old = u[n, element].conjugate()
            z = 0j
            for t in range(antennas):
                channel[n, t] -= old * columns[n, t, element]
                z += sign * channel[n, t] * columns[n, t, element].conjugate()
            length = math.sqrt(z.real**2 + z.imag**2)
            new = z * (1 / length) if length > 0 else 1 + 0j
            if levels:
                angle = np.rint(math.atan2(z.imag, z.real) / (math.tau / levels)) * (math.tau / levels)
                new = complex(math.cos(angle), math.sin(angle))
            for t in range(antennas):
                channel[n, t] += new * columns[n, t, element]
            u[n, element] = new.conjugate()
