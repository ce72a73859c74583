"""The least-power beams, and the phases by semidefinite relaxation with the beams fixed, in turn.

This is the alternating optimisation for several users of Wu and Zhang, arXiv:1810.03961. With the beams
fixed it maximises the sum of the SINR residuals, none of which may be negative. That relaxation is solved in
low-rank form by an augmented Lagrangian. Of its Gaussian draws, the one whose worst residual is largest is
taken.
"""

import torch
from torch import Tensor

from irsbench import Channels
from irsbench.circle import normalize, squared

from ..declaration import solves
from ..iteration import Iterates, State, iterate
from ..random import gaussian
from .conjugate_gradient import climb
from .downlink import Downlink

COLUMNS, ROUNDS, STEPS = 3, 3, 30  # fewer steps widen its gap at large M, and more hardly narrow it
PENALTY = 30.0


@solves("min-power")
def sdr_alternating(
    channels: Channels,
    *,
    iterations: int = 30,
    tolerance: float = 1e-4,
    samples: int = 100,
    start: str | Tensor = "zeros",
    seed: int = 0,
) -> Iterates:
    """It stops when the power no longer falls, and returns only phases."""
    link, objective = Downlink(channels), channels.objective
    draws = gaussian(samples, COLUMNS, seed=seed, like=link.rows)
    stir = 0.1 * gaussian(channels.M + 1, COLUMNS, seed=seed + 1, like=link.rows)
    first = torch.arange(COLUMNS, device=channels.device) == 0

    def physical(rows: Tensor, phases: Tensor) -> Tensor:
        return link.noise_amplitude * link.effective(rows, phases)

    def step(rows: Tensor, state: State) -> tuple[State, Tensor]:
        phases, before = state
        fixed = link.through(rows, objective.best_beams(physical(rows, phases)).nan_to_num())
        u = torch.nn.functional.pad(link.surface.coefficients(phases), (0, 1), value=1.0)
        drawn = draws @ _relax(link, fixed, u[:, :, None] * (first + stir)).mT
        trials = (drawn[:, :, :-1] * drawn[:, :, -1:].conj()).angle()
        worst = _residuals(link, squared(link.effective(fixed, trials))).amin(2)
        trial = trials.take_along_dim(worst.argmax(1)[:, None, None], dim=1)[:, 0]
        after = objective.value(physical(rows, trial))
        return (
            torch.where((after < before)[:, None], trial, phases),
            torch.minimum(before, after),
        ), 1 - after / before

    phases = link.start(start, seed)
    state = phases, objective.value(physical(link.rows, phases))
    yield from iterate(step, link.rows, state, iterations, tolerance, lambda phases: phases)


def _residuals(link: Downlink, powers: Tensor) -> Tensor:
    """(..., K) signal − target · (interference + noise), from received powers (..., K, K), over
    the mean target.
    """
    noise = 1 + (powers * (1 - link.identity)).sum(-1)
    return (powers.diagonal(dim1=-2, dim2=-1) - link.numbers * noise) / link.numbers.mean()


def _relax(link: Downlink, fixed: Tensor, factor: Tensor) -> Tensor:
    """The relaxation's solution V = W Wᴴ as W (n, M+1, columns), from a start."""

    def unit_rows(points: Tensor) -> Tensor:
        return normalize(torch.view_as_complex(points.reshape(*factor.shape, 2)))

    def residuals(points: Tensor) -> Tensor:
        return _residuals(link, squared(unit_rows(points).mT @ fixed).sum(1).reshape(-1, link.K, link.K))

    def lagrangian(points: Tensor) -> Tensor:
        found = residuals(points)
        return (found - (prices - PENALTY * found).clamp(min=0) ** 2 / (2 * PENALTY)).sum(1)

    points, prices = torch.view_as_real(factor).flatten(1), link.numbers.new_zeros(len(fixed), link.K)
    for _ in range(ROUNDS):
        points = climb(lagrangian, points, STEPS)[0]
        prices = (prices - PENALTY * residuals(points)).clamp(min=0)
    return unit_rows(points)
