"""Random phases: what a surface gives with no design at all."""

import math

import torch
from torch import Tensor

from irsbench import Channels
from irsbench.circle import quantize


def random(channels: Channels, *, seed: int = 0) -> Tensor:
    """Independent uniform phases, or uniform levels on a discrete surface."""
    generator = torch.Generator().manual_seed(seed)
    turns = torch.rand(channels.G.shape[:2], generator=generator, dtype=torch.float64, device="cpu")
    return quantize(math.tau * (turns - 0.5), channels.bits).to(channels.h_r.real)


def gaussian(*shape: int, seed: int, like: Tensor) -> Tensor:
    """Complex Gaussian draws that all instances share, so that no result depends on the batch."""
    generator = torch.Generator().manual_seed(seed)
    return torch.randn(shape, generator=generator, dtype=torch.complex128, device="cpu").to(like)
