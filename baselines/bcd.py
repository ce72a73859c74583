"""Element-wise block coordinate descent.

It follows Yu, Xu and Schober, "Enabling Secure Wireless Communications via Intelligent Reflecting
Surfaces" (2019), without the eavesdropper. On a discrete surface it is the successive refinement of Wu
and Zhang, "Beamforming Optimization for Wireless Network Aided by Intelligent Reflecting Surface with
Discrete Phase Shifts" (2020).
"""

from torch import Tensor

from irsbench import Channels

from .compiled import Definition, iterate_quickly
from .declaration import solves
from .element_pass import element_pass
from .iteration import (
    Iterates,
    State,
    patient_stopping,
    power,
    starting_point,
    with_channel,
)


@solves("gain", surfaces="diagonal")
def bcd(
    channels: Channels,
    *,
    iterations: int | None = None,
    tolerance: float | None = None,
    start: str | Tensor = "zeros",
    seed: int = 0,
) -> Iterates:
    """Element-wise block coordinate descent (Yu, Xu and Schober, 2019).

    Each element in turn takes its best phase, at a cost of O(Nt).

    Args:
        iterations: the most passes over the elements; by default at least 10,000 and 20·M.

    Returns:
        (n, M) radians; for a list of states, their coefficients.
    """

    def step(columns: Tensor, state: State) -> tuple[State, Tensor]:
        after = element_pass(channels.elements, columns, state[0], state[1])
        return after, 1 - power(state[1]) / power(after[1])

    method = Definition("bcd", with_channel, step, respects_surface=True)
    u = starting_point(channels, start, seed)
    yield from iterate_quickly(method, channels, u, patient_stopping(channels.M, iterations, tolerance))
