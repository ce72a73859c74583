"""A genetic algorithm, with the operators that the library pymoo has by default (Blank and Deb, 2020).

A gene is the number of an element's state. All the instances breed at once, with the same random numbers.
"""

import torch
from torch import Tensor

from irsbench import Channels, InputError
from irsbench.local import Responses

from .declaration import solves
from .iteration import Iterates, State, Stopping, instances_at_once, iterate
from .probing.measuring import states_of

LEVELS = 64  # of a gene, on a continuous surface
CROSSING = 0.9  # the share of the pairs that exchange genes
ANY_GAIN = 1e-12


@solves(surfaces="discrete")
def genetic(
    channels: Channels, *, population: int = 60, iterations: int = 1000, patience: int = 50, seed: int = 0
) -> Iterates:
    """A genetic algorithm with tournaments, uniform crossover and elitism (as in Blank and Deb, 2020).

    A continuous surface gets 64 even phases.

    Args:
        population: the number of settings that live at once.
        iterations: the most generations.
        patience: an instance has converged once a span of so many generations has found no better setting.

    Returns:
        (n, M) radians; for a list of states, their coefficients.
    """
    if population < 2 or iterations < 1 or patience < 1:
        raise InputError(
            f"it needs a population of 2, 1 generation and a patience of 1 at least, "
            f"not {population}, {iterations} and {patience}"
        )
    channels = channels.to(dtype=torch.complex128).clone()
    states = states_of(channels, LEVELS)
    generator = torch.Generator().manual_seed(seed)

    def step(judge: _Judge, state: State) -> tuple[State, Tensor]:
        _, genes, merits = state
        children = _children(genes, len(states), generator)
        after = _fittest(
            torch.cat([genes, children], 1), torch.cat([merits, judge.merits(children)], 1), population
        )
        before = merits[:, 0]
        return after, ((after[2][:, 0] - before) / before.abs()).nan_to_num()

    judge = _Judge(channels, states, population)
    first = torch.randint(len(states), (population, channels.M), generator=generator, device="cpu")
    first = first.to(channels.device, torch.uint8).expand(len(channels), -1, -1)
    state = _fittest(first, judge.merits(first), population)
    stopping = Stopping(iterations, ANY_GAIN, patience)
    yield from iterate(
        step, judge, state, stopping, lambda best: channels.elements.answer(states[best.long()])
    )


class _Judge:
    """It rates the settings of some instances. `iterate` selects those that are still running."""

    def __init__(self, channels: Channels, states: Tensor, population: int) -> None:
        self._channels = channels
        self._states = states
        self._population = population
        # A model of H that is not linear may need a matrix for each setting.
        width = population * (1 if channels.physics.linear else channels.M)
        self._size = instances_at_once(channels, width)
        starts = range(0, len(channels), self._size)
        self._responses = [Responses(channels[start : start + self._size]) for start in starts]

    def __len__(self) -> int:
        return len(self._channels)

    def __getitem__(self, index: Tensor) -> "_Judge":
        return _Judge(self._channels[index], self._states, self._population)

    def merits(self, genes: Tensor) -> Tensor:
        """(n, P) for (n, P, M) genes."""
        pieces = zip(self._responses, genes.split(self._size), strict=True)
        H = torch.cat([responses.effective(self._states[piece.long()]) for responses, piece in pieces])
        goal = self._channels.goal
        return goal.merit(goal.best_value(H.flatten(0, 1))).nan_to_num().view(H.shape[:2])


def _fittest(genes: Tensor, merits: Tensor, count: int) -> State:
    """The best one's genes; and the genes and the merits of the best so many, the best first."""
    merits, order = merits.sort(dim=1, descending=True, stable=True)
    rows = torch.arange(len(genes), device=genes.device)[:, None]
    kept = genes[rows, order[:, :count]]
    return kept[:, 0], kept, merits[:, :count]


def _children(genes: Tensor, levels: int, generator: torch.Generator) -> Tensor:
    """As many as there are (n, P, M) parents, which are in order of merit."""
    population, M = genes.shape[1:]
    pairs = (population + 1) // 2

    def chances(*shape: int) -> Tensor:
        return torch.rand(shape, generator=generator, device="cpu").to(genes.device)

    # Each parent wins a tournament of two, and so has the lower place of the two.
    winners = (population * chances(2, pairs, 2)).long().amin(2)
    mothers = genes[:, winners[0]]
    fathers = genes[:, winners[1]]
    swapped = (chances(pairs, M) < 0.5) & (chances(pairs, 1) < CROSSING)
    children = torch.cat([fathers.where(swapped, mothers), mothers.where(swapped, fathers)], 1)[
        :, :population
    ]

    # Each gene takes another state with the usual chance of 1 / M.
    places = (torch.rand(population, M, generator=generator, device="cpu") < min(0.5, 1 / M)).nonzero()
    steps = torch.randint(1, levels, (len(places),), generator=generator, device="cpu").to(genes.device)
    child, element = places.to(genes.device).unbind(1)
    children[:, child, element] = ((children[:, child, element] + steps) % levels).to(genes.dtype)
    return children
