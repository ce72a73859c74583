"""Maximum-ratio transmission and phase alignment in turn.

This is the distributed algorithm of Wu and Zhang, "Intelligent Reflecting Surface Enhanced Wireless
Network: Joint Active and Passive Beamforming Design" (2018). Written in u it reads u ← unt(B Bᴴ u),
which is also the fixed-point or majorisation-minimisation iteration. So `mm` is another name for it.
"""

from torch import Tensor

from irsbench import Channels
from irsbench.circle import sweep

from .declaration import solves
from .iteration import (
    ITERATIONS,
    TOLERANCE,
    Iterates,
    State,
    as_phases,
    effective,
    iterate,
    power,
    responses,
    starting_point,
    unit_columns,
)


@solves("gain")
def alternating(
    channels: Channels,
    *,
    iterations: int = ITERATIONS,
    tolerance: float = TOLERANCE,
    start: str | Tensor = "zeros",
    seed: int = 0,
) -> Iterates:
    """Alternate between the MRT beam and its best phases; on a discrete surface, by the exact sweep."""

    def step(columns: Tensor, state: State) -> tuple[State, Tensor]:
        u = sweep(responses(columns, state[1]), channels.bits)
        channel = effective(columns, u)
        return (u, channel), 1 - power(state[1]) / power(channel)

    columns, u = unit_columns(channels), starting_point(channels, start, seed)
    yield from iterate(
        step, columns, (u, effective(columns, u)), iterations, tolerance, as_phases(channels.bits)
    )
