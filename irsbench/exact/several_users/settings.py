"""What the engine for several users and its kernel share. No bound's validity depends on the numbers."""

from typing import NamedTuple

from irsbench.exact.common.kernels import Reals

STEPS = 24  # of the ascent in PyTorch
FIRST_STEPS = 150  # of that ascent from no warm start, for a criterion that has no kernel
# The steps of that ascent in the kernel.
MIN_STEPS = 8
MAX_STEPS = 80
CAUTION = 8.0  # how far the residual must be below the distance to the target for the kernel to stop
DAMPING = 0.8
INERTIA = 0.3
SLACK = 0.07  # the share of its distance to the target that a cell's bound may give away
BOX_FIRST = 1.7  # how readily a box is split rather than an arc
WIDTH_BLAME = 0.3  # how much a side's width counts in choosing it
NARROWEST = 1e-9  # a side that is split no further, relative to its end
ENOUGH = 0.02  # the box's share of a gap at which it is left, if no arc can be split


class Problems(NamedTuple):
    """What all cells share, as the kernel reads it.

    `numbers` are the weights if `rates` is set, and else the SINR targets. `real` is set for one bit.
    """

    planes: Reals
    norms: Reals
    numbers: Reals
    real: bool
    rates: bool
