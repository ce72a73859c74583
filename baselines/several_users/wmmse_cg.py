"""WMMSE for the beams and manifold conjugate gradient for the phases, in turn.

This is the alternating optimisation of Guo, Liang, Chen and Larsson (2020), arXiv:1912.11999. Their code runs
each half to a tolerance; here each gets a fixed number of steps, so that a batch moves together.
"""

import torch
from torch import Tensor

from irsbench import Channels

from ..conjugate_gradient import FIRST_REACH, begin, climb
from ..declaration import solves
from ..iteration import ITERATIONS, SLOW_TOLERANCE, Iterates, State
from .downlink import Downlink, progress

BEAM_STEPS = 4
PHASE_STEPS = 4


@solves("sum-rate")
def wmmse_cg(
    channels: Channels,
    *,
    iterations: int = ITERATIONS,
    tolerance: float = SLOW_TOLERANCE,
    start: str | Tensor = "zeros",
    seed: int = 0,
    warm_up: int = 0,
) -> Iterates:
    """WMMSE and manifold conjugate gradient in turn (Guo, Liang, Chen and Larsson, 2020).

    Args:
        warm_up: the steps of WMMSE before the phases first move. The authors take about 10.

    Returns:
        (n, M) phase shifts in radians, and the (n, Nt, K) precoder in √mW.
    """
    link = Downlink(channels)

    def step(rows: Tensor, state: State) -> tuple[State, Tensor]:
        phases, beams, before, reach = state
        slope = link.rate_slope(link.through(rows, beams))
        phases, *_, reach = climb(slope, begin(slope, phases, reach), PHASE_STEPS)
        H = link.effective(rows, phases)
        beams = link.wmmse(H, beams, BEAM_STEPS)
        after = link.sum_rate(H.bmm(beams))
        return (phases, beams, after, (4 * reach).clamp(1e-9, FIRST_REACH)), progress(before, after)

    phases = link.start(start, seed)
    beams = link.first_beams(link.effective(link.rows, phases), warm_up)
    zeros = torch.zeros_like(phases[:, 0])
    state = phases, beams, zeros, zeros[:, None] + FIRST_REACH
    yield from link.iterate("wmmse_cg", step, state, iterations, tolerance)
