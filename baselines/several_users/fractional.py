"""Fractional programming, with a prox-linear step for the beams and a gradient step for the phases.

This is Algorithm 2 of Guo, Liang, Chen and Larsson (2020), arXiv:1912.11999. As there, a step of the
phases is judged by the rate after the beams have followed it. An iteration tries three lengths at once, in
place of their backtracking from a fixed length.
"""

import torch
from torch import Tensor

from irsbench import Channels
from irsbench.problem.surfaces.related import phased

from ..conjugate_gradient import FLOOR
from ..declaration import solves
from ..iteration import ITERATIONS, SLOW_TOLERANCE, Iterates, State
from .downlink import Downlink, at_full_power, progress

LENGTHS = (2.0, 1.0, 0.3, 0.0)  # times the last one; with 0 only the beams move
ARMIJO = 0.4


@solves("sum-rate")
def fractional(
    channels: Channels,
    *,
    iterations: int = ITERATIONS,
    tolerance: float = SLOW_TOLERANCE,
    start: str | Tensor = "zeros",
    seed: int = 0,
    warm_up: int = 0,
) -> Iterates:
    """Fractional programming (Guo, Liang, Chen and Larsson, 2020, Algorithm 2).

    Args:
        warm_up: the steps of WMMSE before the phases first move. The authors take about 10.

    Returns:
        (n, M) phase shifts in radians, and the (n, Nt, K) precoder in √mW.
    """
    link = Downlink(channels)
    factors = link.numbers.new_tensor(LENGTHS)

    def step(rows: Tensor, state: State) -> tuple[State, Tensor]:
        phases, beams, previous, H, momentum, length = state
        before, pull = link.rate_and_pull(H.bmm(beams))
        gradient = link.in_phases(rows, pull.bmm(beams.mT), phased(link.surface).tangents(phases)[1])
        lengths = factors * (length / gradient.abs().amax(1, keepdim=True).clamp(min=FLOOR))
        trials = phases[:, None].addcmul(lengths[:, :, None], gradient[:, None])
        trial_channels = link.effective(rows, trials)
        faster = 0.5 + (0.25 + momentum * momentum).sqrt()
        ahead = beams.addcmul(((momentum - 1) / faster)[:, :, None], beams - previous)
        moved = _prox_linear(link, trial_channels, beams, ahead)
        rates = link.sum_rate(trial_channels @ moved)
        enough = rates >= before.addcmul(lengths, (gradient * gradient).sum(1, keepdim=True), value=ARMIJO)
        # Where no length gains enough, the last one is taken, and the momentum starts again.
        found, first = enough.max(1, keepdim=True)
        choice = first.where(found, len(LENGTHS) - 1)
        pick = torch.arange(len(rows), device=rows.device), choice[:, 0]
        fresh = moved[pick].where(found[:, :, None], beams)
        length = (length * factors[choice].clamp(min=0.1)).clamp(1e-9, 1)
        state = trials[pick], fresh, beams, trial_channels[pick], faster.where(found, 1), length
        return state, progress(before[:, 0], rates[pick])

    phases = link.start(start, seed)
    H = link.effective(link.rows, phases)
    ones = torch.ones_like(phases[:, :1])
    beams = link.first_beams(H, warm_up)
    state = phases, beams, beams, H, ones, ones / 2
    yield from link.iterate("fractional", step, state, iterations, tolerance)


def _prox_linear(link: Downlink, H: Tensor, beams: Tensor, ahead: Tensor) -> Tensor:
    """For each trial's H (n, trials, K, Nt), a gradient step from `ahead` on the surrogate at `beams`."""
    both = H.flatten(1, 2).bmm(torch.cat([beams, ahead], dim=2)).view(*H.shape[:3], -1)
    at_beams, at_ahead = both.chunk(2, dim=3)
    curvature, wanted = link.surrogate(at_beams)
    scaled = H * curvature.sqrt()[..., None]
    gram = torch.view_as_real(scaled @ scaled.mH)
    step = (gram * gram).sum((2, 3, 4)).clamp(min=FLOOR).rsqrt()[:, :, None, None]
    residual = torch.diag_embed(wanted) - curvature[..., None] * at_ahead
    return at_full_power(ahead[:, None] + H.mH @ (step * residual))
