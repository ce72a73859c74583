"""Maximum-ratio transmission and phase alignment in turn.

This is the distributed algorithm of Wu and Zhang, "Intelligent Reflecting Surface Enhanced Wireless
Network: Joint Active and Passive Beamforming Design" (2018). Written in u it reads u ← unt(B Bᴴ u),
which is also the fixed-point or majorisation-minimisation iteration. So `mm` is another name for it.
"""

from torch import Tensor

from irsbench import Channels

from .compiled import Definition, iterate_quickly
from .declaration import solves
from .iteration import (
    ITERATIONS,
    TOLERANCE,
    Iterates,
    State,
    Stopping,
    effective,
    power,
    responses,
    starting_point,
    with_channel,
)
from .real_surfaces import best_state


@solves("gain", surfaces="diagonal")
def alternating(
    channels: Channels,
    *,
    iterations: int = ITERATIONS,
    tolerance: float = TOLERANCE,
    start: str | Tensor = "zeros",
    seed: int = 0,
) -> Iterates:
    """MRT and phase alignment in turn, which is also the MM iteration (Wu and Zhang, 2018).

    On a discrete surface, each alignment is the exact one for the beamforming vector.

    Returns:
        (n, M) radians; for a list of states, their coefficients.
    """

    def step(columns: Tensor, state: State) -> tuple[State, Tensor]:
        u = best_state(channels.elements, responses(columns, state[1]))
        channel = effective(columns, u)
        return (u, channel), 1 - power(state[1]) / power(channel)

    method = Definition("alternating", with_channel, step, respects_surface=True)
    u = starting_point(channels, start, seed)
    yield from iterate_quickly(method, channels, u, Stopping(iterations, tolerance))
