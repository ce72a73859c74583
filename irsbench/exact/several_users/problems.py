"""What the engine hands to its kernel."""

from typing import NamedTuple

from irsbench.exact.numerics.kernels import Reals


class Problems(NamedTuple):
    """What all cells share, as the kernel reads it.

    `numbers` are the weights if `rates` is set, and else the SINR targets. `real` is set for one bit.
    """

    planes: Reals
    norms: Reals
    numbers: Reals
    real: bool
    rates: bool
