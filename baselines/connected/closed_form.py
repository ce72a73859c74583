"""The best blocks for a fixed beam, in closed form, and maximum-ratio transmission in turn.

This is the method of Nerini, Shen and Clerckx, "Closed-Form Global Optimization of Beyond Diagonal
Reconfigurable Intelligent Surfaces" (2024). Each block turns what arrives along the beam into the direction
of its part of h_r, in phase with the direct link. That alone fixes the effective channel, so the blocks
themselves are built only at the end.
"""

import torch
from torch import Tensor

from irsbench import Channels
from irsbench.circle import normalize, squared, unit

from ..declaration import solves
from ..iteration import ITERATIONS, TOLERANCE, Iterates, State, Stopping, iterate
from .groups import Groups


@solves("gain", surfaces="connected")
def closed_form(
    channels: Channels, *, iterations: int = ITERATIONS, tolerance: float = TOLERANCE
) -> Iterates:
    """Closed-form unitary blocks and MRT in turn (Nerini, Shen and Clerckx, 2024).

    Returns:
        The (n, M/group, group, group) unitary blocks.
    """
    groups = Groups.of(channels)

    def aligned(some: Groups, H: Tensor) -> Tensor:
        """The beam of H as a row, turned so that the direct link adds a positive amplitude along it."""
        return normalize(H) * unit(some.direct @ normalize(H).mH)

    def step(some: Groups, state: State) -> tuple[State, Tensor]:
        arrived = normalize(aligned(some, state[0])[:, None] @ some.arriving.mH)
        strength = squared(some.leaving).sum(3, keepdim=True).sqrt()
        H = (strength * arrived @ some.arriving).sum(1) + some.direct
        return (H, state[0]), 1 - squared(state[0]).sum((1, 2)) / squared(H).sum((1, 2))

    def answer(_: Tensor, before: Tensor) -> Tensor:
        return channels.surface.project(groups.pulled_back(aligned(groups, before)))

    start = groups.effective(groups.identity())
    start = start.where((start != 0).any(2, keepdim=True), torch.ones_like(start))
    yield from iterate(step, groups, (start, start), Stopping(iterations, tolerance), answer, parts=2)
