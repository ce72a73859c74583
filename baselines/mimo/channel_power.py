"""The phases with the largest total channel power, and then water-filling.

This is the low-complexity design of Zhang and Zhang (2020), and a usual benchmark. ‖H‖² is one
user's gain with K·Nt antennas, so the element-wise method for that gain finds the phases. For taps, it is
the total gain of all the subcarriers.
"""

from torch import Tensor

from irsbench import Channels

from ..bcd import bcd
from ..declaration import solves
from ..iteration import ITERATIONS, TOLERANCE, Iterates


@solves("capacity", "wideband", surfaces="diagonal")
def channel_power(
    channels: Channels,
    *,
    iterations: int = ITERATIONS,
    tolerance: float = TOLERANCE,
    start: str | Tensor = "eigen",
    seed: int = 0,
) -> Iterates:
    """Maximise the total channel power ‖H‖², element by element (Zhang and Zhang, 2020).

    Returns:
        (n, M) radians; for a list of states, their coefficients.
    """
    wide = Channels.from_cascaded(channels.rows().transpose(1, 2).flatten(2), surface=channels.surface)
    yield from vars(bcd)["iterates"](wide, iterations=iterations, tolerance=tolerance, start=start, seed=seed)
