"""Semidefinite relaxation with Gaussian randomisation.

It follows Wu and Zhang, "Intelligent Reflecting Surface Enhanced Wireless Network: Joint Active and
Passive Beamforming Design" (2018). The relaxation is solved in low-rank form.
"""

import torch
from torch import Tensor

from irsbench import Channels, InputError, Outcome, relax
from irsbench.circle import squared, to_phases, unit

from .declaration import solves
from .iteration import ITERATIONS, instances_at_once, unit_columns
from .random import gaussian

DRAWS_AT_ONCE = 10


@solves("gain")
def sdr(
    channels: Channels,
    *,
    samples: int = 100,
    iterations: int = ITERATIONS,
    tolerance: float = 1e-5,
    seed: int = 0,
) -> Outcome:
    """Semidefinite relaxation with Gaussian randomisation (Wu and Zhang, 2018).

    The relaxation is convex, so there is no starting point. No local search follows it.
    It is not differentiable.

    Args:
        samples: the number of Gaussian draws, of which the best is kept.

    Returns:
        (n, M) phase shifts in radians.
    """
    if samples < 1:
        raise InputError(f"samples must be at least 1, not {samples}")
    size = instances_at_once(channels, channels.Nt // 2 + 1)
    pieces = (channels[start : start + size] for start in range(0, len(channels), size))
    phases = []
    converged = []
    for piece in pieces:
        relaxation = relax(piece, tolerance, iterations)
        phases.append(_randomise(piece, relaxation.factor, samples, seed))
        reached = squared(relaxation.factor.mH @ piece.cascaded().to(relaxation.factor)).sum((1, 2))
        converged.append(relaxation.upper <= reached * (1 + 2 * tolerance))
    return Outcome(torch.cat(phases), torch.cat(converged))


def _randomise(channels: Channels, factor: Tensor, samples: int, seed: int) -> Tensor:
    columns = unit_columns(channels).detach()
    factor = factor.to(columns.dtype)
    draws = gaussian(samples, factor.shape[2], seed=seed, like=columns)
    gains = [
        squared(unit(some @ factor.mT).conj() @ columns.mT).sum(2) for some in draws.split(DRAWS_AT_ONCE)
    ]
    best = draws[torch.cat(gains, dim=1).argmax(1)]
    return to_phases(unit(factor @ best[:, :, None])[:, :, 0])
