"""The one driver of the compiled steps. It takes over a method's state, and stands in for `iterate`."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from irsbench import Channels, Outcome
from irsbench.counting.tally import SameWork, unwatched
from irsbench.methods.iterates import Numbered, growth
from irsbench.support.compiling import kernels_are_on

from .iteration import Iterates, State, Step, Stopping, iterate


def iterate_quickly(
    name: str,
    channels: Channels,
    step: Step,
    columns: Tensor,
    state: State,
    stopping: Stopping,
    answer: Callable[[Tensor], Tensor],
) -> Iterates:
    """As `iterate`, with the kernel of that name where one applies.

    The kernels know continuous ideal elements, in double precision on the CPU, and have no gradient.
    """
    needs_gradient = columns.requires_grad or state[0].requires_grad
    on_cpu = columns.device.type == "cpu" and columns.dtype == torch.complex128
    ideal = channels.elements.ideal and channels.bits is None
    if on_cpu and ideal and kernels_are_on() and not needs_gradient:
        return _compiled(name, step, columns, state, stopping.checked(), answer)
    return iterate(step, columns, state, stopping, answer, same_work=True)


def _compiled(
    name: str,
    step: Step,
    columns: Tensor,
    state: State,
    stopping: Stopping,
    answer: Callable[[Tensor], Tensor],
) -> Iterates:
    """It returns to Python only at the iterations whose answers are kept."""
    iterations, tolerance, window = stopping
    work = SameWork()
    # A count is that of the definition, with its test for convergence.
    work.rehearse(lambda: step(columns, state)[1] >= tolerance if tolerance else step(columns, state))
    with unwatched():
        from .kernels import CONVERGED, STEPS, STEPS_TAKEN, advance

        long, short, status = _packed(state)
        planes = columns.numpy(force=True)
        planes = np.stack([planes.real, planes.imag], axis=1)
        scratch = np.empty((3, planes.shape[3])), np.empty((2, planes.shape[2]))
        run = partial(advance, STEPS.index(name), np.ascontiguousarray(planes), long, short, status, *scratch)

    answering = SameWork()

    def latest() -> Tensor:
        with unwatched():
            u = torch.from_numpy(long[:, 0] + 1j * long[:, 1])
        return answering(partial(answer, u))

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
        reached = goal if running else int(status[:, STEPS_TAKEN].max())
        work.repeat(reached - number)
        number = reached
        if not running:
            break
    yield Numbered(max(number, 1), partial(Outcome, latest(), torch.from_numpy(status[:, CONVERGED] > 0)))


def _packed(state: State) -> tuple[Any, Any, Any]:
    """The `long`, `short` and `status` of the kernels."""
    u, *others = (part.numpy(force=True) for part in state)
    long = [u.real, u.imag]
    short = []
    status = np.zeros((len(u), 4))
    for part in others:
        if part.dtype.kind == "c":
            short += [part.real, part.imag]
        elif part.shape == u.shape:
            long.append(part)
        else:
            status[:, 0] = part.ravel()
    return np.ascontiguousarray(np.stack(long, axis=1)), np.ascontiguousarray(np.stack(short, axis=1)), status
