"""Alternating ascent: the iteration behind local search, the relaxation and the `arc` engine.

A point is a matrix F of k beams with ‖F‖ = 1. Each row answers z_i = b_i F with the allowed vector
w_i that is best aligned with it, and then F ← Σ b_iᴴ w_i, normalised. With k = 1 this climbs the gain
itself; with more beams it climbs the semidefinite relaxation.
"""

from collections.abc import Callable
from functools import cache

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.numerics.constants import MOMENTUM, TINY
from irsbench.support.randomness import Draws


def frobenius(beams: Tensor) -> Tensor:
    """The norm over the last two axes, kept away from 0."""
    norm: Tensor = torch.linalg.vector_norm(beams, dim=(-2, -1), keepdim=True)
    return norm + TINY


def project(rows: Tensor, beams: Tensor) -> Tensor:
    """z = b_i F as (N, ..., k, n), from rows (N, n, r) and beams (N, ..., k, r)."""
    return beams.flatten(1, -2).bmm(rows.mT).reshape(*beams.shape[:-1], rows.shape[1])


def onto_sphere(z: Tensor) -> Tensor:
    """The answer of rows that are free to take any unit vector."""
    return z * (squared(z).sum(-2, keepdim=True) + TINY).rsqrt()


def ascend(
    rows: Tensor, beams: Tensor, answer: Callable[[Tensor], Tensor], steps: int, momentum: float = MOMENTUM
) -> tuple[Tensor, Tensor]:
    """The beams after `steps` steps, and the amplitude (N, ...) of the answers that led to them."""
    columns = rows.mH.resolve_conj()
    ahead = beams
    last = torch.zeros_like(frobenius(beams))
    for _ in range(steps):
        pull = project(columns, answer(project(rows, ahead)))
        amplitude = frobenius(pull)
        previous = beams
        beams = pull / amplitude
        ahead = beams.addcmul(amplitude >= last, beams - previous, value=momentum)
        last = amplitude
    return beams, last[..., 0, 0]


@cache
def scattered(count: int, rank: int, device: torch.device) -> Tensor:
    """(count, rank) complex128 unit vectors in general position, shared by all calls."""
    vectors = Draws((rank,), [0], device).normal("scattered", count, 1, rank)[0]
    return (vectors / frobenius(vectors))[:, 0]
