"""Water-filling, and each element's best phase in closed form, in turn.

This is the alternating optimisation of Zhang and Zhang (2020). As there, it starts from the best
of some random settings. Write H W = X + s R for one element with the coefficient s. Then R has rank one, and
the determinant rises with Re(s · tr(A⁻¹ R Xᴴ)), where A = I + X Xᴴ + R Rᴴ. On any other than an ideal
surface, each state is tried.
"""

import math

import torch
from torch import Tensor

from irsbench import Channels
from irsbench.circle import nearest
from irsbench.problem.elements.base import Elements

from ..declaration import solves
from ..iteration import ITERATIONS, SLOW_TOLERANCE, Iterates, State, Stopping, iterate, starting_phases
from ..several_users.downlink import Downlink, progress

TRIAL_PHASES = 64  # on a curve


@solves("capacity", surfaces="diagonal")
def mimo_alternating(
    channels: Channels,
    *,
    iterations: int = ITERATIONS,
    tolerance: float = SLOW_TOLERANCE,
    samples: int = 100,
    start: str | Tensor = "best-of-samples",
    seed: int = 0,
) -> Iterates:
    """Water-filling and element-wise updates in turn (Zhang and Zhang, 2020).

    Args:
        iterations: the most passes over the elements.
        samples: the number of random settings, of which the best is the start.
        start: `best-of-samples`, `zeros`, `random`, `eigen`, or (n, M) radians.

    Returns:
        (n, M) radians; for a list of states, their coefficients.
    """
    link = Downlink(channels)
    goal = channels.goal
    elements = channels.elements

    def effective(rows: Tensor, coefficients: Tensor) -> Tensor:
        return link.combine(rows, coefficients) * (link.noise_amplitude / link.amplitude)

    @link.without_gradients
    def step(rows: Tensor, state: State) -> tuple[State, Tensor]:
        coefficients, before = state
        fixed = link.through(rows, goal.best_beams(effective(rows, coefficients)) / link.amplitude)
        received = link.combine(fixed, coefficients)
        updated = []
        parts = fixed[:, :-1].unflatten(2, (link.K, link.K)).unbind(1)
        for part, old in zip(parts, coefficients[:, :, None, None].unbind(1), strict=True):
            rest = received.addcmul(old, part, value=-1)
            updated.append(_best_coefficient(elements, rest, part, old, link.identity))
            received = rest.addcmul(updated[-1], part)
        coefficients = torch.cat(updated, dim=1).flatten(1)
        after = goal.best_value(effective(rows, coefficients))
        return (coefficients, after), progress(before, after)

    if isinstance(start, str) and start == "best-of-samples":
        drawn = [starting_phases(channels[:1], "random", seed + number) for number in range(max(1, samples))]
        trials = torch.stack(drawn, dim=1).double().expand(len(channels), -1, -1)
    else:
        trials = link.start(start, seed)[:, None]
    trials = elements.mapped(trials)
    values, best = goal.best_value(effective(link.rows, trials).flatten(0, 1)).view(len(trials), -1).max(1)
    state = trials.take_along_dim(best[:, None, None], dim=1)[:, 0], values
    yield from iterate(step, link.rows, state, Stopping(iterations, tolerance), elements.answer)


def _best_coefficient(
    elements: Elements, rest: Tensor, part: Tensor, old: Tensor, identity: Tensor
) -> Tensor:
    """(n, 1, 1) the s that maximises det(I + Y Yᴴ) for Y = rest + s · part."""
    if elements.ideal:
        covariance = identity + rest.bmm(rest.mH).baddbmm(part, part.mH)
        solved = torch.linalg.solve_ex(covariance, part)[0]
        return nearest((solved.conj() * rest).sum((1, 2), keepdim=True), elements.bits)
    if elements.states is None:  # the trials crowd round the present phase, so that the passes converge
        turns = math.pi * torch.linspace(-1, 1, TRIAL_PHASES + 1, dtype=torch.float64, device=old.device) ** 3
        options = elements.coefficients(old[:, 0].angle() + turns)
    else:
        options = elements.states.to(old).expand(len(old), -1)
    trials = rest[:, None] + options[:, :, None, None] * part[:, None]
    best = torch.linalg.slogdet(identity + trials @ trials.mH)[1].argmax(1, keepdim=True)
    return options.gather(1, best)[:, :, None]
