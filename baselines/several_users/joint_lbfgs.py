"""A cheap way to a good sum rate: one quasi-Newton climb, from equal powers.

It climbs the same score as `joint-cg`, with one gradient a step and not two. Its beams follow from the uplink
powers that it has reached, so it needs no search for them.
"""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from irsbench import Channels, Outcome
from irsbench.circle import normalize, phasor
from irsbench.local.landscape import Landscape, Subsets
from irsbench.numerics.ascent import Climbed, climbing

from ..declaration import solves
from ..iteration import ITERATIONS, SLOW_TOLERANCE, Iterates, Stopping
from .downlink import Downlink


@solves("sum-rate", surfaces="continuous")
@torch.no_grad()
def joint_lbfgs(
    channels: Channels,
    *,
    iterations: int = ITERATIONS,
    tolerance: float = SLOW_TOLERANCE,
    start: str | Tensor = "zeros",
    seed: int = 0,
) -> Iterates:
    """L-BFGS on the phase shifts and the powers of the dual uplink together (irsbench's own).

    Returns:
        (n, M) phase shifts in radians, and the (n, Nt, K) precoder in √mW.
    """
    Stopping(iterations, tolerance).checked()
    link = Downlink(channels)
    landscape = Landscape(channels)
    some = Subsets(landscape)

    def slope(instances: Tensor, points: Tensor) -> tuple[Tensor, Tensor]:
        return some[instances].slope(points)

    def outcome(reached: Callable[[], Climbed]) -> Outcome:
        points, _, converged = reached()
        phases, roots = landscape.split(points[:, 0].clone())
        beams = link.dual_beams(link.effective(link.rows, phases), normalize(roots) ** 2)
        return Outcome(link.answer(phases, beams), converged)

    equal_beams = link.rows.new_ones(len(channels), 1, channels.Nt, channels.K)
    first = landscape.at(phasor(link.start(start, seed))[:, None], equal_beams)
    for reached in climbing(slope, first, iterations, tolerance):
        yield partial(outcome, reached)
