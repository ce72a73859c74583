"""irsbench's own fast heuristic: the race of random starts that also finds its best known values."""

from collections.abc import Callable
from functools import partial

from torch import Tensor

from irsbench import Channels, Outcome
from irsbench.local.starts import searching

from .declaration import solves
from .iteration import ITERATIONS, TOLERANCE, Iterates


@solves(surfaces="any", wrappers=("rotated", "rounded", "diagonal", "unaware", "uncoupled"), general=True)
def multistart(
    channels: Channels,
    *,
    starts: int = 72,
    iterations: int = ITERATIONS,
    tolerance: float = TOLERANCE,
    seed: int = 0,
) -> Iterates:
    """A race between random starts, whose winner runs to convergence (irsbench's own).

    Args:
        starts: the number of random starts.

    Returns:
        (n, M) radians; or the coefficients of a list of states, or unitary blocks.
    """

    def outcome(result: Callable[[], tuple[Tensor, Tensor]]) -> Outcome:
        coefficients, converged = result()
        return Outcome(channels.elements.answer(coefficients), converged)

    for result in searching(channels, starts, seed, iterations, tolerance):
        yield partial(outcome, result)
