"""The one driver of the compiled steps. It runs a method's kernel where it can, and else its definition."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, ParamSpec, TypeVar

import numpy as np
import torch
from torch import Tensor

from irsbench import Channels, Outcome
from irsbench.counting.tally import SameWork, is_counting, unwatched
from irsbench.methods.iterates import Numbered, growth
from irsbench.numerics.race import Climb
from irsbench.support.compiling import kernels_are_on

from .iteration import Iterates, State, Step, Stopping, as_phases, iterate, on_surface, unit_columns

Inputs = ParamSpec("Inputs")
Result = TypeVar("Result")


class Definition(NamedTuple):
    """A method in PyTorch, and the name of its kernel."""

    name: str
    begin: Callable[[Tensor, Tensor], State]
    """From the `unit_columns` and u to the first state."""
    step: Step
    respects_surface: bool = False
    """Whether its steps keep to the surface's states or curve. Otherwise it answers with any phases."""


def suits_kernels(channels: Channels) -> bool:
    """The kernels know continuous ideal elements, and run on the CPU."""
    ideal = channels.elements.ideal and channels.bits is None
    return ideal and channels.device.type == "cpu" and kernels_are_on()


def has_kernels(channels: Channels) -> bool:
    """Those for one user also need double precision, and have no gradient."""
    needs_gradient = any(link.requires_grad for link in channels.links().values())
    return suits_kernels(channels) and channels.dtype == torch.complex128 and not needs_gradient


def standing_in(
    definition: Callable[Inputs, Result], kernel: Callable[Inputs, Result]
) -> Callable[Inputs, Result]:
    """A function with the result of the kernel, and with the count of operations of its definition."""

    def function(*arguments: Inputs.args, **options: Inputs.kwargs) -> Result:
        if is_counting():
            definition(*arguments, **options)
        with unwatched():
            return kernel(*arguments, **options)

    return function


def iterate_quickly(
    method: Definition, channels: Channels, u: Tensor, stopping: Stopping, columns: Tensor | None = None
) -> Iterates:
    """As `iterate`, from u. A method that has needed the `unit_columns` for its start hands them on."""
    answer = on_surface(channels.elements) if method.respects_surface else as_phases()
    if not has_kernels(channels) or u.requires_grad:
        columns = unit_columns(channels) if columns is None else columns
        state = method.begin(columns, u)
        return iterate(method.step, columns, state, stopping, answer, same_work=True)

    work = SameWork()
    if is_counting():  # a count is that of the definition, with its test for convergence
        defined = unit_columns(channels) if columns is None else columns
        step = partial(method.step, defined, method.begin(defined, u))
        work.rehearse(lambda: step()[1] >= stopping.tolerance if stopping.tolerance else step())
    with unwatched():
        rows = channels.cascaded() if columns is None else columns.mT
    return _compiled(method.name, rows, u, stopping.checked(), answer, work)


def _compiled(
    name: str, rows: Tensor, u: Tensor, stopping: Stopping, answer: Callable[[Tensor], Tensor], work: SameWork
) -> Iterates:
    """It returns to Python only at the iterations whose answers are kept."""
    iterations, tolerance, window = stopping
    with unwatched():
        from . import kernels

        columns = kernels.planes_of(rows.numpy(force=True))
        long, short, status = kernels.first_state(columns, u.numpy(force=True))
        scratch = np.empty((3, columns.shape[3])), np.empty((2, columns.shape[2]))
        run = partial(kernels.advance, kernels.STEPS.index(name), columns, long, short, status, *scratch)

    answering = SameWork()

    def latest() -> Tensor:
        with unwatched():
            reached = torch.from_numpy(long[:, 0] + 1j * long[:, 1])
        return answering(partial(answer, reached))

    number = 0
    factor = growth.get()
    while number < iterations:
        if number:
            yield Numbered(number, latest)
        goal = iterations
        if factor < math.inf:
            next_kept = max(number + 1, math.ceil(factor * number))
            goal = min(iterations, next_kept)
        with unwatched():
            running = run(goal, float(tolerance), window)
        reached = goal if running else int(status[:, kernels.STEPS_TAKEN].max())
        work.repeat(reached - number)
        number = reached
        if not running:
            break
    converged = torch.from_numpy(status[:, kernels.CONVERGED] > 0)
    yield Numbered(max(number, 1), partial(Outcome, latest(), converged))


def compiled_climb(definition: Callable[[Tensor], Climb], rows: Tensor) -> Climb:
    """The steps of a race between beams, for rows (n, M+1, Nt) of which `has_kernels` holds."""
    with unwatched():
        from . import kernels

        columns = kernels.planes_of(rows.numpy(force=True))

    def climb(population: Tensor, steps: int) -> tuple[Tensor, Tensor]:
        beams, amplitudes = kernels.climbed_beams(columns, population.numpy(force=True), steps)
        return torch.from_numpy(beams), torch.from_numpy(amplitudes)

    return standing_in(definition(rows), climb) if is_counting() else climb
