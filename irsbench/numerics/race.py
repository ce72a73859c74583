"""The one race of starts: climb a little from each, drop the worse ones, and climb further."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeAlias

from torch import Tensor

Climb: TypeAlias = Callable[[Tensor, int], tuple[Tensor, Tensor]]
"""From a population (n, S, d) and a number of steps, to where it then stands and its scores (n, S)."""


class Stage(NamedTuple):
    """So many steps, after which the best so many starts stay in the race."""

    steps: int
    kept: int


def race(population: Tensor, climb: Climb, stages: Iterable[Stage]) -> tuple[Tensor, Tensor]:
    """The starts that are left after the last stage, the best first, and their scores."""
    *_, last = standings(population, climb, stages)
    return last


def standings(population: Tensor, climb: Climb, stages: Iterable[Stage]) -> Iterator[tuple[Tensor, Tensor]]:
    """As `race`, after each stage."""
    for steps, kept in stages:
        population, scores = climb(population, steps)
        scores, order = scores.nan_to_num(-math.inf, math.inf, -math.inf).sort(descending=True, stable=True)
        population = population.take_along_dim(order[:, :kept, None], dim=1)
        yield population, scores[:, :kept]
