"""A grid of thin dipoles, coupled by their induced EMF. Lengths are in wavelengths."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import numpy.typing as npt
import torch
from torch import Tensor

from irsbench.problem.part import built_in
from irsbench.problem.physics.base import Physics
from irsbench.problem.physics.network import Network, Scattering, passive, scattering_of
from irsbench.problem.surfaces.multiport import MOST_PORTS, Multiport, checked_loads
from irsbench.support.errors import InputError, positive_number, whole_number

FREE_SPACE = 377.0  # Ω
REFERENCE = 50.0  # Ω
LENGTH = 0.25
NODES = 48  # of the quadrature along each half of a dipole


@built_in
@dataclass(frozen=True, repr=False, eq=False)
class Dipoles(Multiport):
    """What `Surface.dipoles` makes."""

    spacing: float = 0.5
    columns: int = 8
    resistance: float = 50.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "spacing", positive_number("spacing", self.spacing))
        object.__setattr__(self, "columns", whole_number("columns", self.columns))
        object.__setattr__(self, "resistance", positive_number("resistance", self.resistance))

    @property
    def _network_label(self) -> str:
        usual = Dipoles().parameters()
        stated = [
            f"{name}={x:g}" for name, x in self.parameters().items() if name == "spacing" or x != usual[name]
        ]
        return f"{self.name}({', '.join(stated)})"

    def _network(self, M: int) -> Scattering:
        return _scattering(M, self.spacing, self.columns, self.resistance)

    def _physics(self) -> Physics:
        return Network(checked_loads(self.loads), self._network, self._correlation)

    def _correlation(self, M: int) -> Tensor:
        """By reciprocity it is Re(Z) without the ohmic loss, over a dipole's radiation resistance."""
        radiation = impedances(M, self.spacing, self.columns, resistance=None).real
        return radiation / radiation[0, 0]


@lru_cache(maxsize=16)
def _scattering(M: int, spacing: float, columns: int, resistance: float) -> Scattering:
    if M > MOST_PORTS:
        raise InputError(f"{M:,} coupled elements are past the limit of {MOST_PORTS:,}")
    if spacing < LENGTH and columns < M:
        raise InputError(
            f"dipoles of {LENGTH} wavelengths overlap at a spacing of {spacing:g}, unless they make one row"
        )
    with torch.inference_mode(False):
        return passive(scattering_of(impedances(M, spacing, columns, resistance), REFERENCE))


def impedances(M: int, spacing: float, columns: int, resistance: float | None) -> Tensor:
    """Z, (M, M) in Ω. The dipoles stand upright in rows, and their own reactance is tuned out.

    With no `resistance`, a dipole has only that of its radiation.
    """
    row, column = np.divmod(np.arange(M), columns)
    across = spacing * np.arange(min(M, columns))[None, :, None]
    along = spacing * np.arange(row[-1] + 1)[:, None, None]
    nodes, weights = np.polynomial.legendre.leggauss(NODES)
    half = LENGTH / 2
    places = half / 2 * np.concatenate([nodes - 1, nodes + 1])

    def wave(source: float) -> npt.NDArray[np.complex128]:
        distance = np.hypot(across, along + places - source)
        spherical: npt.NDArray[np.complex128] = np.exp(-1j * math.tau * distance) / distance
        return spherical

    # The field of a sinusoidal current is that of three point sources: at its ends, and at its feed.
    field = wave(half) + wave(-half) - 2 * math.cos(math.tau * half) * wave(0)
    current = np.sin(math.tau * (half - abs(places)))
    scale = 1j * FREE_SPACE / (4 * math.pi * math.sin(math.tau * half) ** 2)
    mutual = scale * (field * current) @ (half / 2 * np.tile(weights, 2))
    mutual[0, 0] = mutual[0, 0].real if resistance is None else resistance
    return torch.from_numpy(mutual[abs(row[:, None] - row), abs(column[:, None] - column)])
