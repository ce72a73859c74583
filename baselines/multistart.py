"""irsbench's own fast heuristic: the race of random starts that also finds its best known values."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from irsbench import Channels, Outcome
from irsbench.local.beams import quick_climb
from irsbench.local.starts import searching
from irsbench.local.strategies import race_of_beams
from irsbench.problem.surfaces.accepts import CONTINUOUS_IDEAL
from irsbench.support.errors import whole_number

from .compiled import compiled_climb, has_kernels, iterate_quickly
from .declaration import last, solves
from .iteration import ITERATIONS, TOLERANCE, WINDOW, Iterates, Stopping, starting_point
from .manifold_cg import MANIFOLD_CG

LARGEST_COMPILED = 1024  # M·Nt of a race; past it, PyTorch's products in single precision are quicker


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
    if channels.goal.grows_with_gain and channels.surface in CONTINUOUS_IDEAL:
        yield from _for_one_user(channels, starts, seed, Stopping(iterations, tolerance))
        return

    def outcome(result: Callable[[], tuple[Tensor, Tensor]]) -> Outcome:
        coefficients, converged = result()
        return Outcome(channels.elements.answer(coefficients), converged)

    for result in searching(channels, starts, seed, iterations, tolerance):
        yield partial(outcome, result)


@torch.no_grad()
def _for_one_user(channels: Channels, starts: int, seed: int, stopping: Stopping) -> Iterates:
    """The same race, with the kernels. Its winner is finished by `manifold-cg`, which has one too."""
    starts = whole_number("starts", starts)
    seed = whole_number("seed", seed, least=0)
    stopping = stopping.checked()._replace(window=WINDOW)
    channels = channels.to(dtype=torch.complex128)
    climb = None
    if has_kernels(channels) and channels.M * channels.Nt <= LARGEST_COMPILED:
        climb = partial(compiled_climb, quick_climb)

    def unfinished(leading: Callable[[], Tensor]) -> Outcome:
        return Outcome(leading().detach().angle(), channels.h.new_zeros(len(channels), dtype=torch.bool))

    for leading in race_of_beams(channels, starts, seed, climb):
        yield partial(unfinished, leading)
    u = starting_point(channels, leading(), seed)
    yield last(iterate_quickly(MANIFOLD_CG, channels, u, stopping))
