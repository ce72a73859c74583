"""A genetic algorithm, from the library pymoo."""

from typing import Any

import numpy as np
import torch
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.mutation import Mutation
from pymoo.core.problem import Problem
from pymoo.operators.crossover.ux import UniformCrossover
from torch import Tensor

from irsbench import Channels, InputError, Outcome
from irsbench.local import Responses

from .declaration import solves
from .probing.measuring import states_of

LEVELS = 64  # of a gene, on a continuous surface


class _Settings(Problem):  # type: ignore[misc]
    """One instance. A gene is the number of an element's state."""

    def __init__(self, one: Channels, states: Tensor) -> None:
        super().__init__(n_var=one.M, xl=0, xu=len(states) - 1, vtype=int)
        self._goal = one.goal
        self._responses = Responses(one)
        self._states = states

    def _evaluate(self, genes: Any, out: dict[str, Any]) -> None:
        coefficients = self._states[torch.as_tensor(genes, device=self._states.device)]
        H = self._responses.effective(coefficients[None])[0]
        out["F"] = -self._goal.merit(self._goal.best_value(H)).nan_to_num().numpy(force=True)


class _OtherState(Mutation):  # type: ignore[misc]
    """Each gene takes another state at random, with the usual chance of 1 / M."""

    def _do(self, problem: Problem, genes: Any, *_: Any, random_state: Any, **__: Any) -> Any:
        count = int(problem.xu[0]) + 1
        places = np.nonzero(random_state.random(genes.shape) < min(0.5, 1 / problem.n_var))
        mutated = genes.copy()
        mutated[places] = (genes[places] + random_state.integers(1, count, len(places[0]))) % count
        return mutated


@solves(surfaces="discrete")
def genetic(
    channels: Channels, *, population: int = 60, iterations: int = 300, patience: int = 25, seed: int = 0
) -> Outcome:
    """A genetic algorithm with tournaments, uniform crossover and elitism (pymoo; Blank and Deb, 2020).

    A continuous surface gets 64 even phases.

    Args:
        population: the number of settings that live at once.
        iterations: the most generations.
        patience: an instance has converged after so many generations without a better setting.

    Returns:
        (n, M) radians; for a list of states, their coefficients.
    """
    if population < 2 or iterations < 1:
        raise InputError(
            f"it needs a population of 2 and 1 generation at least, not {population} and {iterations}"
        )
    states = states_of(channels, LEVELS)
    first = np.random.default_rng(seed).integers(len(states), size=(population, channels.M))
    winners = []
    converged = []
    for one in channels.to(dtype=torch.complex128).clone():
        algorithm = GA(
            population,
            first,
            crossover=UniformCrossover(),
            mutation=_OtherState(),
            eliminate_duplicates=False,
        )
        algorithm.setup(_Settings(one, states), termination=("n_gen", iterations), seed=seed)
        history: list[float] = []
        stalled = False
        while algorithm.has_next() and not stalled:
            algorithm.next()
            history.append(algorithm.opt[0].F[0])
            stalled = len(history) > patience and history[-1] >= history[-1 - patience]
        winners.append(algorithm.opt[0].X)
        converged.append(stalled)
    genes = torch.as_tensor(np.stack(winners), device=states.device)
    return Outcome(channels.elements.answer(states[genes]), converged)
