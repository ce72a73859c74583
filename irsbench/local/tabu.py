"""Tabu search among the states of a multiport surface, whose coupling leaves very many poor local optima."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.local.circuit import Circuit
from irsbench.local.landscape import Landscape

# Steps for each element, and how many of an instance's walkers take them.
STAGES = ((0.5, 64), (2.0, 16), (4.0, 4))
ENTRIES_AT_ONCE = 2**19


def walk(
    landscape: Landscape, settings: Tensor, variables: Tensor, stop: Callable[[], bool]
) -> tuple[Tensor, Tensor]:
    """The best (n, S, M) settings that each walker meets, and their (n, S) scores, for fixed `variables`."""
    M = settings.shape[2]
    scores = landscape.scores(landscape.effective(settings), variables)[0]
    settings = settings.clone()
    for steps, walkers in STAGES:
        leading = scores.nan_to_num(-math.inf).topk(min(walkers, scores.shape[1])).indices
        size = max(1, ENTRIES_AT_ONCE // (len(landscape) * M * M))
        for some in leading.split(size, dim=1):
            place = torch.arange(len(landscape), device=some.device)[:, None], some
            found = _walk(landscape, settings[place], variables[place], math.ceil(steps * M), stop)
            settings[place], scores[place] = found
    return settings, scores


def _walk(
    landscape: Landscape, settings: Tensor, variables: Tensor, steps: int, stop: Callable[[], bool]
) -> tuple[Tensor, Tensor]:
    """Each step makes the best change, even a bad one. That element then rests, except for a record."""
    count, walkers, M = settings.shape
    circuit = Circuit(landscape.channels, settings)
    assert landscape.parametrisation.choices is not None
    states = landscape.parametrisation.choices[0, :, 0]
    every = torch.arange(count * walkers, device=settings.device)
    shifts = torch.arange(1, len(states), device=settings.device)
    numbers = squared(circuit.coefficients[:, :, None] - states).argmin(2)

    def rated(H: Tensor) -> Tensor:
        """(N, J) for (N, J, K, Nt)."""
        repeated = variables.flatten(0, 1)[:, None].expand(-1, H.shape[1], -1)
        return landscape.scores(H, repeated)[0].nan_to_num(-math.inf, neginf=-math.inf)

    best = circuit.coefficients.clone()
    best_scores = rated(circuit.H[:, None])[:, 0]
    free_from = torch.zeros_like(numbers)  # the step at which each element may change again
    least_rest = 2 + min(M // 8, 8)
    most_extra_rest = min(M // 4, 10)
    for step in range(steps):
        if stop():
            break
        others = (numbers[:, :, None] + shifts) % len(states)
        tried = rated(circuit.trials(states[others]).flatten(1, 2)).view(others.shape)
        resting = (free_from > step)[:, :, None] & (tried <= best_scores[:, None, None] + 1e-12)
        move = tried.masked_fill(resting, -math.inf).flatten(1).argmax(1)
        elements = move // len(shifts)
        numbers[every, elements] = others.flatten(1)[every, move]
        circuit.change(elements, states[numbers[every, elements]])
        # The length of a rest varies, so that a walk does not go round in a circle.
        extra_rest = (7 * step + elements) % (1 + most_extra_rest)
        free_from[every, elements] = step + least_rest + extra_rest
        reached = tried.flatten(1)[every, move]
        best = circuit.coefficients.where((reached > best_scores + 1e-12)[:, None], best)
        best_scores = best_scores.maximum(reached)
    return best.view(settings.shape), best_scores.view(count, walkers)
