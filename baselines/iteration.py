"""What the local methods share: one starting point, one stopping rule and one loop."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import torch
from torch import Tensor

from irsbench import Channels, Gain, InputError, Outcome, Surface
from irsbench.circle import normalize, squared, to_phases
from irsbench.counting.tally import SameWork
from irsbench.problem.elements.base import Elements
from irsbench.problem.elements.circle import Circle

from .eigen import eigen
from .real_surfaces import to_answer, to_state

ITERATIONS = 10_000
UNROLLED = 1000  # steps of `sca` and `bcd` with a tolerance of 0
TOLERANCE = 1e-8
SLOW_TOLERANCE = 1e-7  # for the methods that also design beams
WINDOW = 10  # iterations, which let a line search recover from several rejected steps
STEPS_PER_WAIT = 8  # on a GPU, between two looks at which instances have converged
ENTRIES_AT_ONCE = 200_000

State: TypeAlias = tuple[Tensor, ...]
"""The (n, M+1) coefficients u = [e^{-jθ}, t] first, then whatever else a method carries."""
Step: TypeAlias = Callable[[Any, State], tuple[State, Tensor]]
"""From the instances' data and a state, to the next state and the (n,) relative progress that it made."""
Iterates: TypeAlias = Iterator[Any]
"""After each step a function that makes the answer, which costs nothing until called; then the `Outcome`."""


class Stopping(NamedTuple):
    """An instance has converged once no step in a window of steps has made a progress of `tolerance`.

    With a tolerance of 0, exactly `iterations` steps are unrolled, and nothing waits for the device.
    """

    iterations: int
    tolerance: float
    window: int = 1

    def checked(self) -> "Stopping":
        """Refuse options that make no sense."""
        iterations, tolerance, _ = self
        if not isinstance(iterations, int) or iterations < 0 or not tolerance >= 0:
            raise InputError(
                f"iterations must be a whole number and tolerance ≥ 0, not {iterations} and {tolerance}"
            )
        return self


def patient_stopping(M: int, iterations: int | None, tolerance: float | None) -> Stopping:
    """The default stopping rule of a method whose step gains about 1/M of what is left to gain."""
    tolerance = TOLERANCE * min(1, 128 / M) if tolerance is None else tolerance
    if iterations is None:
        iterations = max(ITERATIONS, 20 * M) if tolerance else UNROLLED
    return Stopping(iterations, tolerance)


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
        return to_state(start.to(channels.h)).resolve_conj()
    if isinstance(start, str) and start == "zeros" and channels.elements.ideal:
        return torch.ones(len(channels), channels.M + 1, dtype=channels.dtype, device=channels.device)
    return (
        to_state(channels.elements.mapped(starting_phases(channels, start, seed)))
        .to(channels.dtype)
        .resolve_conj()
    )


def starting_phases(channels: Channels, start: str | Tensor, seed: int) -> Tensor:
    """(n, M) radians for `zeros`, `random`, `eigen`, or those very radians."""
    like = channels.h.real.new_zeros(len(channels), channels.M)
    if not isinstance(start, str):
        phases = torch.as_tensor(start, device=like.device).to(like.dtype)
        if phases.shape != like.shape:
            raise InputError(f"start must have shape {tuple(like.shape)}, not {tuple(phases.shape)}")
    elif start == "zeros":
        phases = like
    elif start == "random":
        phases = Circle().random(len(channels), channels.M, torch.Generator().manual_seed(seed)).to(like)
    elif start == "eigen":
        phases = eigen(channels.posed(Gain(), Surface().with_bits(channels.bits)))
    else:
        raise InputError(f"unknown start {start!r}; choose zeros, random or eigen, or give phases")
    return phases


def with_channel(columns: Tensor, u: Tensor) -> State:
    """The first state of a method that carries only u and its effective channel."""
    return u, effective(columns, u)


def as_phases(bits: int | None = None) -> Callable[[Tensor], Tensor]:
    """The answer of a state that begins with u."""
    return partial(to_phases, bits=bits)


def on_surface(elements: Elements) -> Callable[[Tensor], Tensor]:
    """As `as_phases`, for a method that respects the surface."""
    return as_phases(elements.bits) if elements.ideal else partial(to_answer, elements)


def iterate(
    step: Step,
    data: Any,
    state: State,
    stopping: Stopping,
    answer: Callable[..., Any],
    parts: int = 1,
    same_work: bool = False,
) -> Iterates:
    """Run `step` on the instances' `data`. The `answer` is made of the first `parts` of a state.

    An instance's answer is taken when it has converged, whatever else is in the batch. It then leaves the
    batch, so that it costs no more time. With `same_work`, every step takes the same operations, whatever
    the numbers, which makes counting them quick.
    """
    iterations, tolerance, window = stopping.checked()
    counted_once = SameWork()
    results = kept = [part.clone() for part in state[:parts]]
    index = torch.arange(len(data), device=state[0].device)
    running = torch.ones_like(index, dtype=torch.bool)
    recent = []
    steps_per_wait = window if index.device.type == "cpu" else max(window, STEPS_PER_WAIT)

    def latest() -> list[Tensor]:
        """For the instances in the batch: the state, or for one that has converged the state it had then."""
        pairs = zip(state, kept, strict=False)
        return [new.where(running.view(-1, *[1] * (new.ndim - 1)), old) for new, old in pairs]

    def whole() -> list[Tensor]:
        return [done.index_copy(0, index, part) for done, part in zip(results, latest(), strict=True)]

    count = len(index)
    for number in range(1, iterations + 1):
        if number > 1:
            yield lambda: answer(*whole())
        if same_work:
            state, progress = counted_once(partial(step, data, state))
        else:
            state, progress = step(data, state)
        if tolerance == 0:
            continue
        recent.append(progress)
        if number % window == 0:
            kept = latest()
            running = running & (torch.stack(recent) >= tolerance).any(0)
            recent = []
        if number % steps_per_wait:
            continue
        staying = running.nonzero()[:, 0]
        if not len(staying):
            break
        if len(staying) <= 0.8 * len(running):  # copying at every stop would cost more than it saves
            results = whole()
            kept = [part[staying] for part in kept]
            index = index[staying]
            data = data[staying]
            running = running[staying]
            state = tuple(part.index_select(0, staying) for part in state)
    yield Outcome(answer(*whole()), running.new_ones(count).index_copy(0, index, ~running))
