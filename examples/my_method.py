"""The smallest methods.

irsbench run --method examples/my_method.py:follow_direct --method examples/my_method.py:ten_rounds
"""

from collections.abc import Iterator

import numpy as np
import numpy.typing as npt
from torch import Tensor

import irsbench as ib

Complexes = npt.NDArray[np.complex128]


def follow_direct(channels: ib.Channels) -> Tensor:
    """Batched, in PyTorch: beam at the user directly, and align every element with that."""
    return ib.align(channels, channels.h)


def ten_rounds(G: Complexes, h_r: Complexes, h: Complexes) -> npt.NDArray[np.float64]:
    """One instance, in NumPy: alternate between the beam and the phases."""
    theta = np.zeros(len(h_r))
    for _ in range(10):
        beam = ((h_r.conj() * np.exp(1j * theta)) @ G + h.conj()).conj()
        theta = np.angle(h.conj() @ beam) - np.angle(h_r.conj() * (G @ beam))
    return theta


def damped(channels: ib.Channels) -> Iterator[Tensor]:
    """A generator: the report shows how its answers improve, and ranks the last."""
    beam = channels.h
    for _ in range(30):
        yield (phases := ib.align(channels, beam))
        beam = beam / beam.norm(dim=1, keepdim=True) + ib.mrt(channels, phases)
