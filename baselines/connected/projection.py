"""A relaxed design for the total channel gain, projected onto the unitary or symmetric unitary blocks.

It follows Fang and Mao, "A Low-Complexity Beamforming Design for Beyond-Diagonal RIS Aided Multi-User
Networks" (2024). They relax the blocks to the ball ‖Θ‖² ≤ M. They project either the gradient of ‖H‖² at
Θ = 0, or the best point of that ball. Here both are tried, and the one with the better value is kept.
"""

import torch
from torch import Tensor

from irsbench import Channels, Outcome, value
from irsbench.circle import normalize, squared

from ..declaration import last, solves
from ..iteration import ITERATIONS, TOLERANCE, State, Stopping, iterate
from .groups import Groups


@solves(surfaces="connected")
def projection(channels: Channels, *, iterations: int = ITERATIONS, tolerance: float = TOLERANCE) -> Outcome:
    """The symmetric unitary projection of a design for the total gain (Fang and Mao, 2024).

    Returns:
        The (n, M/group, group, group) unitary blocks.
    """
    groups = Groups.of(channels)

    def step(some: Groups, state: State) -> tuple[State, Tensor]:
        gradient = some.pulled_back(normalize(state[0].flatten(1)).view(state[0].shape))
        H = some.effective(channels.M**0.5 * normalize(gradient.flatten(1)).view(gradient.shape))
        return (H,), 1 - squared(state[0]).sum((1, 2)) / squared(H).sum((1, 2))

    blocked = (groups.direct == 0).flatten(1).all(1)[:, None, None]
    start = torch.where(blocked, groups.effective(groups.identity()), groups.direct)
    relaxed = last(iterate(step, groups, (start,), Stopping(iterations, tolerance), lambda H: H))
    quick, best = (channels.surface.project(groups.pulled_back(H)) for H in (start, relaxed.answer))
    merits = [channels.goal.merit(value(channels, blocks)) for blocks in (quick, best)]
    return Outcome(best.where((merits[1] >= merits[0])[:, None, None, None], quick), relaxed.converged)
