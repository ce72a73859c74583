"""Discrete phases as a choice of signs."""

import math

import torch
from torch import Tensor

from irsbench.circle import phasor


def sign_rows(rows: Tensor, bits: int) -> Tensor:
    """Real rows a_j, (N, n·Q/2, 2r), with Σ_i max_u Re(conj(u) b_i f) = Σ_j |a_j · x| for Q levels.

    x holds the real and imaginary part of each entry of f in turn. The Q levels are the corners of a
    regular polygon, and that polygon is the sum of Q/2 segments, one along each pair of its sides.
    """
    levels = 2**bits
    sides = torch.arange(levels // 2, dtype=torch.float64, device=rows.device)
    segments = math.sin(math.pi / levels) * 1j * phasor((2 * sides + 1) * math.pi / levels)
    return torch.view_as_real((segments[:, None] * rows[:, :, None].conj()).flatten(1, 2)).flatten(2)


def as_beams(x: Tensor) -> Tensor:
    """The complex beams (..., r) of real vectors (..., 2r)."""
    return torch.complex(x[..., 0::2], x[..., 1::2])
