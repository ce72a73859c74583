"""Rounds in which the best points restart some of their elements, for searches that cannot undo a choice."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.local.landscape import Landscape
from irsbench.numerics.race import Climb, Stage, race
from irsbench.support.randomness import Draws


class Restarts(NamedTuple):
    """How much is tried."""

    rounds: int
    elements: float
    """The share of a point's elements that start again."""
    children: float
    """The number of new points in a round, as a share of the race's starts."""
    steps: int


OF_SIDES = Restarts(rounds=12, elements=0.4, children=1 / 3, steps=20)
OF_RESONANCES = Restarts(rounds=8, elements=0.15, children=1 / 8, steps=100)


def partly_restarted(
    landscape: Landscape, population: Tensor, climbs: Sequence[Climb], plan: Restarts, starts: int, seed: int
) -> Tensor:
    """As many points as before, the best first. A new one takes all the `climbs`, the true one last."""
    M = landscape.channels.M
    device = population.device
    count = population.shape[1]
    children = max(1, int(plan.children * starts))
    parents = torch.arange(children, device=device) % count
    element_of = torch.arange(landscape.split(population)[0].shape[2], device=device) % M
    stages = [Stage(plan.steps, count)]
    for number in range(plan.rounds):
        draws = Draws((seed, number), [0], device)
        again = draws.uniform("elements", children, M)[0][:, element_of] < plan.elements
        variables, own = landscape.split(population[:, parents])
        fresh = landscape.parametrisation.random(draws, children).to(variables.dtype)
        new = torch.cat([torch.where(again, fresh, variables), own], dim=2)
        for climb in climbs:
            new = race(new, climb, stages)[0]
        population = race(torch.cat([population, new], dim=1), climbs[-1], stages)[0]
    return population
