"""irsbench's own fast heuristic: a race between many starting beams."""

import torch
from torch import Tensor

from irsbench import Channels, InputError, Surface, align, rounded

from .bcd import bcd
from .iteration import ITERATIONS, TOLERANCE, instances_at_once, unit_columns
from .manifold_cg import manifold_cg
from .random import gaussian
from .real_surfaces import best_state, to_answer
from .several_users.multistart import race_of_starts

STAGES = ((12, 3), (15, 3), (30, 1))  # steps, and the factor by which the field then shrinks
MOMENTUM = 0.7


def multistart(
    channels: Channels,
    *,
    starts: int = 72,
    iterations: int = ITERATIONS,
    tolerance: float = TOLERANCE,
    seed: int = 0,
) -> Tensor:
    """Race `starts` random beams through the alternating iteration, and finish the winner by `manifold_cg`.

    The race runs in float32 with momentum, and drops the slower two thirds twice. For several users it is
    a race of `joint_cg` runs instead.
    """
    if starts < 1:
        raise InputError(f"starts must be at least 1, not {starts}")
    if channels.objective.several_users and channels.surface.states is not None:
        mapped: Tensor = rounded(multistart, rotate=True)(
            channels, starts=starts, iterations=iterations, tolerance=tolerance, seed=seed
        )
        return mapped
    if channels.objective.several_users:
        return race_of_starts(channels, starts, iterations, tolerance, seed)
    if channels.surface != Surface():
        return _race_on_surface(channels, starts, iterations, tolerance, seed)
    columns = unit_columns(channels).detach().to(torch.complex64)
    beams = torch.view_as_real(gaussian(starts, channels.Nt, seed=seed, like=columns)).flatten(1)
    pieces = columns.split(instances_at_once(channels, starts))
    winners = torch.cat([_race(piece, beams) for piece in pieces])
    start = align(channels, torch.complex(winners[:, 0::2], winners[:, 1::2]))
    phases: Tensor = manifold_cg(channels, iterations=iterations, tolerance=tolerance, start=start)
    return phases


def _race_on_surface(channels: Channels, starts: int, iterations: int, tolerance: float, seed: int) -> Tensor:
    """The alternating iteration with the surface's own states, finished by `bcd`."""
    surface, winners = channels.surface, []
    for columns in unit_columns(channels).detach().split(instances_at_once(channels, starts)):
        beams = gaussian(starts, channels.Nt, seed=seed, like=columns).expand(len(columns), -1, -1)
        for steps, shrink in STAGES:
            for _ in range(steps):
                beams = best_state(surface, beams @ columns) @ columns.mH
            order = beams.norm(dim=2, keepdim=True).argsort(dim=1, descending=True, stable=True)
            beams = beams.take_along_dim(order[:, : max(1, beams.shape[1] // shrink)], dim=1)
        winners.append(best_state(surface, beams[:, :1] @ columns)[:, 0])
    start = to_answer(surface, torch.cat(winners))
    answer: Tensor = bcd(channels, iterations=iterations, tolerance=tolerance, start=start)
    return answer


def _race(columns: Tensor, beams: Tensor) -> Tensor:
    """The best beam (n, 2·Nt) of each instance. Beams hold real and imaginary parts in turn."""
    real, imag = columns.real, columns.imag
    matrix = torch.stack([torch.cat([real, imag], 2), torch.cat([-imag, real], 2)], dim=2).flatten(1, 2)
    transposed = matrix.mT.contiguous()
    beams = beams.expand(len(matrix), -1, -1)
    for steps, shrink in STAGES:
        ahead = beams
        for step in range(steps):
            z = (ahead @ matrix).unflatten(2, (2, -1))
            z *= z[:, :, :1].square().addcmul_(z[:, :, 1:], z[:, :, 1:]).add_(1e-30).rsqrt_()
            pull = z.flatten(2) @ transposed
            amplitude = pull.norm(dim=2, keepdim=True)
            previous, beams = beams, pull / (amplitude + 1e-30)
            ahead = beams + MOMENTUM * (beams - previous) if step else beams
        order = amplitude.argsort(dim=1, descending=True, stable=True)
        beams = beams.take_along_dim(order[:, : max(1, beams.shape[1] // shrink)], dim=1)
    return beams[:, 0]
