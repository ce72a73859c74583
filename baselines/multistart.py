"""irsbench's own fast heuristic: the race of random starts that also finds its best known values."""

from irsbench import Channels, Outcome
from irsbench.local import search

from .declaration import solves
from .iteration import ITERATIONS, TOLERANCE


@solves(surfaces="any", wrappers=("rotated", "rounded", "diagonal", "unaware", "uncoupled"), general=True)
def multistart(
    channels: Channels,
    *,
    starts: int = 72,
    iterations: int = ITERATIONS,
    tolerance: float = TOLERANCE,
    seed: int = 0,
) -> Outcome:
    """A race between random starts, whose winner runs to convergence (irsbench's own).

    Args:
        starts: the number of random starts.

    Returns:
        (n, M) radians; or the coefficients of a list of states, or unitary blocks.
    """
    coefficients, converged = search(channels, starts, seed, iterations=iterations, tolerance=tolerance)
    return Outcome(channels.elements.answer(coefficients), converged)
