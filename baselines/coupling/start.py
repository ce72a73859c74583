"""Where the methods for mutual coupling start."""

from torch import Tensor

from irsbench import Channels
from irsbench.local import search
from irsbench.problem.surfaces.related import uncoupled

STARTS = 18


def ignoring_the_coupling(channels: Channels) -> Tensor:
    """(n, M) the best coefficients for elements that act alone."""
    return search(channels.posed(surface=uncoupled(channels.surface)), STARTS)[0]
