"""Water-filling and the phases in turn, as in Yang, Zheng, Zhang and Zhang (2020), arXiv:1906.09956.

They start from the largest total gain, and improve the coefficients for fixed powers by a sequence of convex
problems. Conjugate gradient on the phases climbs the same function here, and needs no solver.
"""

import torch
from torch import Tensor

from irsbench import Channels, Wideband, best_beams
from irsbench.circle import squared

from ..conjugate_gradient import FIRST_REACH, begin, by_autograd, climb
from ..declaration import solves
from ..iteration import ITERATIONS, SLOW_TOLERANCE, Iterates, State, Stopping, iterate
from ..mimo.channel_power import channel_power

PHASE_STEPS = 10


@solves("wideband")
def wideband_alternating(
    channels: Channels, *, iterations: int = ITERATIONS, tolerance: float = SLOW_TOLERANCE
) -> Iterates:
    """Water-filling and the phase shifts in turn (Yang, Zheng, Zhang and Zhang, 2020).

    Returns:
        (n, M) phase shifts in radians.
    """
    channels = channels.to(dtype=torch.complex128).clone()
    objective = channels.objective
    assert isinstance(objective, Wideband)
    noise = objective.settings(channels.K)["noise"]

    def step(some: Channels, state: State) -> tuple[State, Tensor]:
        phases, reach = state
        powers = squared(best_beams(some, phases)).sum(1) / noise

        def rate(points: Tensor) -> Tensor:
            H = some.physics.effective(some, some.elements.coefficients(points))
            return torch.log1p(powers * squared(objective.responses(H)).sum(2)).mean(1)

        slope = by_autograd(rate)
        first = begin(slope, phases, reach)
        phases, reached, *_, reach = climb(slope, first, PHASE_STEPS)
        return (phases, (4 * reach).clamp(1e-9, FIRST_REACH)), (reached / first[1] - 1).nan_to_num()[:, 0]

    phases = channel_power(channels)
    state = phases, torch.full_like(phases[:, :1], FIRST_REACH)
    yield from iterate(step, channels, state, Stopping(iterations, tolerance, window=2), torch.clone)
