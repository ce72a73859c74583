"""Random phases: what a surface gives with no design at all."""

import torch
from torch import Tensor

from irsbench import Channels

from .declaration import solves


@solves(surfaces="any", csi=("perfect", "noisy", "pilots", "probes"), general=True)
def random(channels: Channels, *, seed: int = 0) -> Tensor:
    """Independent uniform phase shifts, states or unitary blocks (the usual benchmark without a design).

    Returns:
        (n, M) radians; or the coefficients of a list of states, or unitary blocks.
    """
    answers = channels.elements.random(len(channels), channels.M, torch.Generator().manual_seed(seed))
    return answers.to(channels.device, channels.dtype if answers.is_complex() else channels.dtype.to_real())


def gaussian(*shape: int, seed: int, like: Tensor) -> Tensor:
    """Complex Gaussian draws. If all instances share them, no result depends on the batch."""
    generator = torch.Generator().manual_seed(seed)
    return torch.randn(shape, generator=generator, dtype=torch.complex128, device="cpu").to(like)
