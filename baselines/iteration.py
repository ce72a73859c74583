"""What the local methods share: one starting point, one stopping rule and one loop."""

from collections.abc import Callable
from typing import TypeAlias

import torch
from torch import Tensor

from irsbench import Channels, InputError
from irsbench.circle import from_phases, normalize, quantize, squared, to_phases

from .eigen import eigen
from .random import random

ITERATIONS = 1000
TOLERANCE = 1e-8
ENTRIES_AT_ONCE = 200_000

State: TypeAlias = tuple[Tensor, ...]
"""The (n, M+1) coefficients u = [e^{-jθ}, t] first, then whatever else a method carries."""
Step: TypeAlias = Callable[[Tensor, State], tuple[State, Tensor]]
"""(columns, state) -> the next state, and the (n,) relative progress in gain that it made."""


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
    """(n, M+1) coefficients for `zeros`, `random`, `eigen`, or (n, M) radians."""
    like = channels.h_r.real
    if not isinstance(start, str):
        phases = torch.as_tensor(start, device=like.device).to(like.dtype)
        if phases.shape != like.shape:
            raise InputError(f"start must have shape {tuple(like.shape)}, not {tuple(phases.shape)}")
    elif start == "zeros":
        phases = torch.zeros_like(like)
    elif start == "random":
        phases = random(channels, seed=seed)
    elif start == "eigen":
        phases = eigen(channels)
    else:
        raise InputError(f"unknown start {start!r}; choose zeros, random or eigen, or give phases")
    return from_phases(quantize(phases, channels.bits))


def iterate(
    step: Step, columns: Tensor, state: State, iterations: int, tolerance: float, bits: int | None = None
) -> Tensor:
    """Run `step` and return (n, M) radians.

    An instance's answer is taken at its first step with a progress below `tolerance`, whatever else is
    in the batch. With a tolerance of 0 exactly `iterations` steps are unrolled and nothing synchronises.
    """
    if not isinstance(iterations, int) or iterations < 0 or not tolerance >= 0:
        raise InputError(
            f"iterations must be a whole number and tolerance ≥ 0, not {iterations} and {tolerance}"
        )
    if tolerance == 0:
        for _ in range(iterations):
            state, _ = step(columns, state)
        return to_phases(state[0], bits)
    result = state[0].clone()
    index = torch.arange(len(result), device=result.device)
    running = torch.ones_like(index, dtype=torch.bool)
    for _ in range(iterations):
        state, progress = step(columns, state)
        stopped = (running & (progress < tolerance)).nonzero()[:, 0]
        result[index[stopped]] = state[0][stopped]
        running = running.index_fill(0, stopped, False)
        if running.sum() <= 0.8 * len(running):  # copying at every stop would cost more than it saves
            kept = running.nonzero()[:, 0]
            index, columns, running = index[kept], columns.index_select(0, kept), running[kept]
            state = tuple(part.index_select(0, kept) for part in state)
            if not len(kept):
                break
    result[index[running]] = state[0][running]
    return to_phases(result, bits)
