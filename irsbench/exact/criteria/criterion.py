"""What the search needs to know of an objective with several rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import torch
from torch import Tensor

from irsbench.exact.criteria.bound import Box
from irsbench.problem.objectives.beams.duality import diagonal


class Mixing(Protocol):
    """The matrices L of N cuts. A cut bounds the score by a function of c = ‖L vec(H)‖²."""

    def times(self, vectors: Tensor) -> Tensor:
        """L v for (N, m, K·Nt) vectors v."""

    def pull(self, vectors: Tensor) -> Tensor:
        """LᴴL v for those vectors."""

    def rounding(self, rows: Tensor) -> Tensor:
        """(N,) what rounding can take off an amplitude of `times` (N, n, K·Nt) rows."""


class Ceiling(NamedTuple):
    """For N cells, the score that none exceeds `at` a bound on c; and roughly the c `for_score`."""

    at: Callable[[Tensor], Tensor]
    for_score: Callable[[Tensor], Tensor]

    @staticmethod
    def line(intercept: Tensor, slope: Tensor) -> "Ceiling":
        """intercept + slope · c."""
        return Ceiling(lambda c: intercept + slope * c, lambda score: (score - intercept) / slope)


class Criterion(ABC):
    """It works on channels times `scale`, H (N, K, columns), and its score is the objective's merit.

    A cell has a box of uplink powers, and `powers` that its relaxation last settled on. A criterion that
    needs no box gives an empty one, and may keep any other numbers that are not negative in `powers`.
    """

    scale: float
    numbers: Tensor | None = None
    """(K,) the weights or the targets, if the kernel knows this criterion."""
    rates = False
    """Which of the two they are. Only the rates have a box that is not empty."""
    exact = False
    """Whether `score` is the very best that channels reach."""

    @abstractmethod
    def score(self, H: Tensor, powers: Tensor) -> Tensor:
        """(N,) a score that these channels reach, found quickly."""

    @abstractmethod
    def bound_from_gains(self, gains: Tensor, Nt: int) -> Tensor:
        """(N,) from (N, K) bounds on each user's own gain."""

    @abstractmethod
    def root_box(self, count: int) -> Box:
        """The box that covers everything."""

    @abstractmethod
    def choose_cut(self, H: Tensor, box: Box, powers: Tensor, rough: bool = False) -> tuple[Any, Tensor]:
        """The cut that is tightest at H, whose `valid()` is a `Mixing`; and better `powers`.

        A `rough` one only steers an ascent, and is not worth a wait for the device.
        """

    @abstractmethod
    def ceiling(self, cut: Any, box: Box) -> Ceiling:
        """How a valid cut bounds the scores in the box. This must be right."""

    def box_gaps(self, H: Tensor, box: Box, powers: Tensor) -> Tensor:
        """(N, K) roughly what the width of each side adds to the bound."""
        return torch.zeros_like(powers)


def best_filters(errors: Tensor, powers: Tensor) -> Tensor:
    """(N, K, K) the filters that minimise tᴴ(D + Γ)t, from the error matrices at positive uplink powers."""
    roots = powers.sqrt()
    return errors.mT * roots[:, None] / (roots * diagonal(errors))[:, :, None]
