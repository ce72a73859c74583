"""A scenario of one's own: irsbench run --scenario examples/my_scenario.py:street --M 32 --sweep
distance=20,40,60"""

import numpy as np
import numpy.typing as npt

Complexes = npt.NDArray[np.complex128]


def street(
    M: int, Nt: int, rng: np.random.Generator, K: int = 1, distance: float = 45.0, noise_dbm: float = -80.0
) -> tuple[Complexes, Complexes, Complexes]:
    """Users walk along a street, 3 m from a surface that stands 50 m from the access point."""

    def link(metres: float, exponent: float, *shape: int) -> Complexes:
        fading = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)
        return np.asarray(np.sqrt(1e-3 / metres**exponent) * fading)

    return link(50, 2.2, M, Nt), link(np.hypot(50 - distance, 3), 2.8, K, M), link(distance, 3.5, K, Nt)
