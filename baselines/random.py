"""Random phases: what a surface gives with no design at all."""

import math

import torch
from torch import Tensor

from irsbench import Channels
from irsbench.circle import quantize

from .declaration import solves


@solves(connected=True)
def random(channels: Channels, *, seed: int = 0) -> Tensor:
    """Independent uniform phase shifts, states or unitary blocks (the usual benchmark without a design).

    Args:
        channels: n instances.
        seed: for the random numbers.

    Returns:
        (n, M) radians; or the coefficients of a list of states, or unitary blocks.
    """
    if not channels.surface.diagonal:
        draws = gaussian(len(channels), *channels.surface.shape(channels.M), seed=seed, like=channels.h)
        return channels.surface.project(draws)
    phases, states = random_phases(channels, seed), channels.surface.states
    if states is None or channels.surface.curve:
        return quantize(phases, channels.bits)
    return states.to(channels.h)[((phases / math.tau + 0.5) * len(states)).long().clamp(0, len(states) - 1)]


def random_phases(channels: Channels, seed: int) -> Tensor:
    """(n, M) radians from −π to π."""
    generator = torch.Generator().manual_seed(seed)
    turns = torch.rand(len(channels), channels.M, generator=generator, dtype=torch.float64, device="cpu")
    return (math.tau * (turns - 0.5)).to(channels.h.real)


def gaussian(*shape: int, seed: int, like: Tensor) -> Tensor:
    """Complex Gaussian draws. If all instances share them, no result depends on the batch."""
    generator = torch.Generator().manual_seed(seed)
    return torch.randn(shape, generator=generator, dtype=torch.complex128, device="cpu").to(like)
