"""What the local methods share: one starting point, one stopping rule and one loop."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import torch
from torch import Tensor

from irsbench import Channels, InputError, Surface
from irsbench.circle import normalize, squared, to_phases

from .eigen import eigen
from .random import random_phases
from .real_surfaces import to_answer, to_state

ITERATIONS = 1000
TOLERANCE = 1e-8
ENTRIES_AT_ONCE = 200_000

State: TypeAlias = tuple[Tensor, ...]
"""The (n, M+1) coefficients u = [e^{-jθ}, t] first, then whatever else a method carries."""
Step: TypeAlias = Callable[[Tensor, State], tuple[State, Tensor]]
"""(columns, state) -> the next state, and the (n,) relative progress in gain that it made."""
Iterates: TypeAlias = Iterator[Any]
"""An answer after each step. All but the last are functions that make it, and cost nothing until called."""


def patient_limits(M: int, iterations: int | None, tolerance: float | None) -> tuple[int, float]:
    """The default stopping rule of a method whose step gains about 1/M of what is left to gain."""
    tolerance = TOLERANCE * min(1, 128 / M) if tolerance is None else tolerance
    return max(ITERATIONS, 20 * M * (tolerance != 0)) if iterations is None else iterations, tolerance


def unit_columns(channels: Channels) -> Tensor:
    """Bᵀ of unit Frobenius norm, (n, Nt, M+1), so that step sizes and tolerances do not depend on scale."""
    columns = channels.cascaded().mT
    return normalize(columns.flatten(1)).reshape(columns.shape)


def instances_at_once(channels: Channels, width: int) -> int:
    """How many instances fit the processor's cache, with `width` numbers for each element."""
    entries = ENTRIES_AT_ONCE * (1 if channels.device.type == "cpu" else 100)
    return max(1, entries // (width * (channels.M + 1)))


def effective(columns: Tensor, u: Tensor) -> Tensor:
    """The effective channel Σ conj(u_i) b_i, (n, Nt). The gain is its squared norm."""
    return (u.conj()[:, None] @ columns.mT)[:, 0]


def responses(columns: Tensor, channel: Tensor) -> Tensor:
    """b_i f for the unnormalised MRT beam f of an effective channel, (n, M+1); it equals B Bᴴ u."""
    return (channel.conj()[:, None] @ columns)[:, 0]


def power(channel: Tensor) -> Tensor:
    """The gain (n,) of an effective channel, kept above 0 so that it can divide."""
    return squared(channel).sum(1) + 1e-15


def starting_point(channels: Channels, start: str | Tensor, seed: int) -> Tensor:
    """(n, M+1) coefficients for `starting_phases`, or for (n, M) complex coefficients of the surface."""
    if isinstance(start, Tensor) and start.is_complex():
        return to_state(start.to(channels.G)).resolve_conj()
    return (
        to_state(channels.surface.mapped(starting_phases(channels, start, seed)))
        .to(channels.G.dtype)
        .resolve_conj()
    )


def starting_phases(channels: Channels, start: str | Tensor, seed: int) -> Tensor:
    """(n, M) radians for `zeros`, `random`, `eigen`, or those very radians."""
    like = channels.G[:, :, 0].real
    if not isinstance(start, str):
        phases = torch.as_tensor(start, device=like.device).to(like.dtype)
        if phases.shape != like.shape:
            raise InputError(f"start must have shape {tuple(like.shape)}, not {tuple(phases.shape)}")
    elif start == "zeros":
        phases = torch.zeros_like(like)
    elif start == "random":
        phases = random_phases(channels, seed)
    elif start == "eigen":
        phases = eigen(Channels(channels.G, channels.h_r, channels.h, bits=channels.bits))
    else:
        raise InputError(f"unknown start {start!r}; choose zeros, random or eigen, or give phases")
    return phases


def as_phases(bits: int | None = None) -> Callable[[Tensor], Tensor]:
    """The answer of a state that begins with u."""
    return partial(to_phases, bits=bits)


def on_surface(surface: Surface) -> Callable[[Tensor], Tensor]:
    """As `as_phases`, for a method that respects the surface."""
    return as_phases(surface.bits) if surface.ideal else partial(to_answer, surface)


def iterate(
    step: Step,
    columns: Tensor,
    state: State,
    iterations: int,
    tolerance: float,
    answer: Callable[..., Any],
    parts: int = 1,
) -> Iterates:
    """Run `step`. The `answer` is made of the first `parts` of a state.

    An instance's answer is taken at its first step with a progress below `tolerance`, whatever else is
    in the batch. With a tolerance of 0 exactly `iterations` steps are unrolled and nothing synchronises.
    """
    if not isinstance(iterations, int) or iterations < 0 or not tolerance >= 0:
        raise InputError(
            f"iterations must be a whole number and tolerance ≥ 0, not {iterations} and {tolerance}"
        )
    results = [part.clone() for part in state[:parts]]
    index = torch.arange(len(columns), device=columns.device)
    running = torch.ones_like(index, dtype=torch.bool)

    def now() -> Any:
        if tolerance == 0:
            return answer(*state[:parts])
        return answer(
            *(
                done.index_copy(0, index[running], part[running])
                for done, part in zip(results, state, strict=False)
            )
        )

    for number in range(iterations):
        if number:
            yield now
        state, progress = step(columns, state)
        if tolerance == 0:
            continue
        stopped = (running & ~(progress >= tolerance)).nonzero()[:, 0]
        for result, part in zip(results, state, strict=False):
            result[index[stopped]] = part[stopped]
        running = running.index_fill(0, stopped, False)
        if running.sum() <= 0.8 * len(running):  # copying at every stop would cost more than it saves
            kept = running.nonzero()[:, 0]
            index, columns, running = index[kept], columns.index_select(0, kept), running[kept]
            state = tuple(part.index_select(0, kept) for part in state)
            if not len(kept):
                break
    yield now()
