"""Conjugate gradient on the phases and the beams together, so that neither holds the other back.

For the sum rate and the least power, uplink-downlink duality eliminates the beams. It is irsbench's own.
Conjugate gradient stalls on an edge, such as a minimum over users has. So for an objective that may have
edges, the quasi-Newton search of `irsbench.local` takes over after the first iterations.
"""

from torch import Tensor

from irsbench import Channels, Outcome, best_beams
from irsbench.local import Landscape, polish

from .conjugate_gradient import Slope, advance, begin, gained
from .declaration import solves
from .iteration import ITERATIONS, SLOW_TOLERANCE, WINDOW, Iterates, State, Stopping, iterate, starting_phases

STEPS_AMONG_EDGES = 50


@solves(surfaces="any", wrappers=("rotated", "rounded", "unaware"), general=True)
def joint_cg(
    channels: Channels,
    *,
    iterations: int = ITERATIONS,
    tolerance: float = SLOW_TOLERANCE,
    start: str | Tensor = "zeros",
    seed: int = 0,
) -> Iterates:
    """Conjugate gradient on the phase shifts and the precoder together (irsbench's own).

    Returns:
        (n, M) phase shifts in radians.
    """
    landscape = Landscape(channels)
    elements = channels.elements

    def step(some: Landscape, state: State) -> tuple[State, Tensor]:
        after = advance(_slope(some), state)
        return after, gained(state, after)

    def answer(points: Tensor) -> Tensor:
        return elements.answer(landscape.coefficients(points[:, None])[:, 0])

    phases = starting_phases(channels, start, seed).detach().double()
    if isinstance(start, str) and start == "zeros":
        phases = phases + channels.physics.neutral_phase
    coefficients = elements.mapped(phases)
    state = begin(_slope(landscape), landscape.at(coefficients[:, None])[:, 0].detach())
    own_steps = iterations if landscape.smooth else min(iterations, STEPS_AMONG_EDGES)
    if landscape.staged:  # its search begins with a softer problem than the one that CG would climb
        own_steps = 0
    stopping = Stopping(own_steps, tolerance, WINDOW)
    # The slope of some other objectives has a loop that ends when it has converged.
    same_work = channels.physics.linear and channels.goal.problem in ("gain", "sum-rate")
    for outcome in iterate(step, landscape, state, stopping, answer, same_work=same_work):
        yield outcome
    if own_steps < iterations:
        stalled = elements.setting(outcome.answer)
        beams = best_beams(channels, stalled)
        coefficients, converged = polish(channels, stalled, beams, iterations=iterations - own_steps)
        yield Outcome(elements.answer(coefficients), converged)


def _slope(landscape: Landscape) -> Slope:
    def slope(points: Tensor) -> tuple[Tensor, Tensor]:
        scores, gradient = landscape.slope(points[:, None])
        return scores, gradient[:, 0].nan_to_num(0, 0, 0)

    return slope
