"""What the probing methods share: the states that they try, and how they judge a measurement."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from irsbench import Channels
from irsbench.circle import squared
from irsbench.problem.objectives.objective import goal_of

LEVELS = 4  # that a method for discrete states tries on a continuous surface
CHECKPOINTS = 6


def states_of(channels: Channels, levels: int = LEVELS) -> Tensor:
    """(Q,) the states of an element, or so many even phases of a continuous one."""
    elements = channels.elements
    phases = math.tau / levels * torch.arange(levels, dtype=torch.float64, device="cpu")
    return (elements.mapped(phases) if elements.states is None else elements.states).to(channels.device)


def random_patterns(channels: Channels, count: int, generator: torch.Generator) -> Tensor:
    """(count, ...) coefficients. All the instances share them, so that no result depends on its batch."""
    answers = channels.elements.random(count, channels.M, generator)
    return channels.elements.setting(answers).to(channels.device)


def probe_all(channels: Channels, patterns: Tensor) -> Tensor:
    """The same (T, ...) patterns on every instance."""
    return channels.probe(patterns.expand(len(channels), *patterns.shape))


def merits(channels: Channels, measured: Tensor) -> Tensor:
    """(n, T) how good each probe was, by the objective's value for the channels that it showed.

    Powers say nothing of interference, so the users are then taken to have none.
    """
    goal = goal_of(channels.goal.relaxed())
    if goal.grows_with_gain or goal.general:
        return (squared(measured) if measured.is_complex() else measured).flatten(2).sum(2)
    H = (measured if measured.is_complex() else apart(measured.sqrt()[..., None] + 0j)).flatten(0, 1)
    return goal.merit(goal.best_value(H, goal.quick_beams(H))).view(measured.shape[:2])


def apart(H: Tensor) -> Tensor:
    """(..., K, K·Nt) from (..., K, Nt): each user gets antennas of its own."""
    identity = torch.eye(H.shape[-2], dtype=H.real.dtype, device=H.device)
    return (identity[:, :, None] * H[..., None, :]).flatten(-2)


def portions(budget: int) -> Iterator[int]:
    """Numbers of probes that add up to the budget. Each doubles the total, after which a method answers."""
    used = 0
    for halvings in reversed(range(CHECKPOINTS)):
        if (total := budget >> halvings) > used:
            yield total - used
            used = total


class BestSeen:
    """Each instance's pattern with the best measurement so far."""

    def __init__(self, channels: Channels) -> None:
        self._channels = channels
        self._merits = torch.full((len(channels),), -math.inf, dtype=torch.float64, device=channels.device)
        shape = channels.surface.shape(channels.M)
        self._patterns = torch.zeros(len(channels), *shape, dtype=torch.complex128, device=channels.device)

    def try_all(self, patterns: Tensor) -> Tensor:
        """Probe (T, ...) patterns on every instance. Returns their (n, T) merits."""
        found = merits(self._channels, probe_all(self._channels, patterns))
        highest, place = found.double().max(1)
        better = highest > self._merits
        self._merits = highest.where(better, self._merits)
        self._patterns[better] = patterns[place[better]]
        return found

    @property
    def answer(self) -> Tensor:
        """What a method returns for those patterns."""
        return self._channels.elements.answer(self._patterns.clone())
