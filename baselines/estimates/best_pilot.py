"""The simplest use of pilots: keep the pattern that worked best while they were sent."""

import math

import torch
from torch import Tensor

from irsbench import Channels, effective_channels

from ..declaration import solves


@solves(surfaces="diagonal", csi=("pilots",))
def best_pilot(channels: Channels, *, patterns: int = 10, seed: int = 0) -> Tensor | tuple[Tensor, Tensor]:
    """Keep the pilot pattern that worked best, as codebook-based schemes do (irsbench's own).

    It needs no estimate of the cascaded channels.

    Args:
        patterns: where there are no pilots, the number of random patterns that it rates on its channels.

    Returns:
        That pattern, with the precoder for the channels that were received under it.
    """
    goal = channels.goal
    elements = channels.elements
    if hasattr(channels, "pilots"):
        tried = channels.patterns
        H = channels.pilots.transpose(1, 2)
    else:
        generator = torch.Generator().manual_seed(seed)
        turns = torch.rand(patterns, channels.M, generator=generator, dtype=torch.float64, device="cpu")
        tried = elements.mapped(math.tau * turns).to(channels.h)
        H = torch.stack([effective_channels(channels, pattern) for pattern in tried], dim=1)
    beams = goal.best_beams(H.flatten(0, 1))
    best = goal.merit(goal.best_value(H.flatten(0, 1), beams)).view(H.shape[:2]).argmax(1)
    answer = elements.answer(tried[best])
    if not channels.csi.beams_from_estimate:
        return answer
    return answer, beams.unflatten(0, H.shape[:2])[torch.arange(len(H), device=H.device), best]
