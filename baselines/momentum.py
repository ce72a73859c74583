"""The alternating method with a better start and with momentum. It is irsbench's own, and its cheapest."""

import torch
from torch import Tensor

from irsbench import Channels
from irsbench.circle import normalize, squared, unit
from irsbench.support.errors import whole_number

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
    unit_columns,
)

MOMENTUM = 0.85


@solves("gain", surfaces="continuous")
def momentum(
    channels: Channels, *, power_steps: int = 1, iterations: int = ITERATIONS, tolerance: float = TOLERANCE
) -> Iterates:
    """MRT and phase alignment in turn, from a spectral start and with momentum on the beam (irsbench's own).

    A step that loses is taken back, and the momentum starts again.

    Args:
        power_steps: of the power method, for the start. They begin at the strongest of the cascaded rows.

    Returns:
        (n, M) phase shifts in radians.
    """
    columns = unit_columns(channels)
    strongest = squared(columns).sum(1, keepdim=True).argmax(2, keepdim=True)
    channel = columns.take_along_dim(strongest, dim=2)[:, :, 0]
    for _ in range(whole_number("power_steps", power_steps, least=0)):
        channel = normalize(effective(columns, responses(columns, channel)))
    u = unit(responses(columns, channel))
    method = Definition("momentum", _begin, _step)
    yield from iterate_quickly(method, channels, u, Stopping(iterations, tolerance), columns)


def _begin(columns: Tensor, u: Tensor) -> State:
    channel = effective(columns, u)
    return u, channel, channel


def _step(columns: Tensor, state: State) -> tuple[State, Tensor]:
    u, channel, ahead = state
    trial = unit(responses(columns, ahead))
    trial_channel = effective(columns, trial)
    before = power(channel)
    after = power(trial_channel)
    accepted = (after >= before)[:, None]
    ahead = torch.where(accepted, trial_channel + MOMENTUM * (trial_channel - channel), channel)
    u = torch.where(accepted, trial, u)
    channel = torch.where(accepted, trial_channel, channel)
    # A step that loses counts as progress too, since the plain step after it may still gain.
    progress = (1 - before / after).abs()
    return (u, channel, ahead), progress
