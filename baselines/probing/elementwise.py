"""Methods that decide each element's state by itself."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from irsbench import Channels, value
from irsbench.problem.surfaces.related import unwired

from ..declaration import last, solves
from .measuring import merits, portions, probe_all, states_of

MOST_STATES = 8
TUNING_DRAWS = 32


@solves(surfaces="probed", csi=("probes",), general=True)
def greedy(channels: Channels, *, passes: int | None = None, seed: int = 0) -> Iterator[Tensor]:
    """Greedy flips: try an element's other states, and keep the best (Kaina, Dupré, Lerosey and Fink, 2014).

    Where the budget allows, the present state is measured again too, so that one lucky reading cannot block
    the search; and measurements are repeated and averaged.

    Args:
        passes: how often each element is visited, before probes go to repeats. By default it is 1, 2 or 4,
            whichever does best on other draws of the scenario.

    Returns:
        The last pattern.
    """
    yield from _flips(channels, passes or channels.learn(_best_passes) or 1, seed)


def _best_passes(batches: Iterator[tuple[Channels, Channels]]) -> int:
    hidden, truth = (channels[:TUNING_DRAWS] for channels in next(batches))
    if truth.goal.general:  # whose values take long to find
        return 1
    hidden = hidden.posed(surface=unwired(hidden.surface))
    values = {
        passes: value(truth, last(_flips(hidden.for_scoring(), passes, 0))).mean() for passes in (1, 2, 4)
    }
    return max(values, key=lambda passes: float(values[passes]))


def _flips(channels: Channels, passes: int, seed: int) -> Iterator[Tensor]:
    states = _few_states(channels)
    n = len(channels)
    M = channels.M
    Q = len(states)
    repeats = channels.probes_left // (passes * M * Q)
    generator = torch.Generator().manual_seed(seed)
    numbers = torch.randint(Q, (M,), generator=generator, device="cpu").to(channels.device).repeat(n, 1)
    shifts = torch.arange(0 if repeats else 1, Q, device=channels.device)
    present = None if repeats else merits(channels, channels.probe(states[numbers][:, None]))
    repeats = max(1, repeats)
    yield channels.elements.answer(states[numbers])
    for visit in range(channels.probes_left // (repeats * len(shifts))):
        element = visit % M
        trials = numbers[:, None].repeat(1, len(shifts), 1)
        trials[:, :, element] = (trials[:, :, element] + shifts) % Q
        found = merits(channels, channels.probe(states[trials].repeat(1, repeats, 1)))
        found = found.unflatten(1, (repeats, -1)).mean(1)
        if present is not None:
            found = torch.cat([present, found], dim=1)
            present = found.amax(1, keepdim=True)
        numbers[:, element] = (numbers[:, element] + found.argmax(1)) % Q
        yield channels.elements.answer(states[numbers])


@solves(surfaces="probed", csi=("probes",), general=True)
def conditional_means(channels: Channels, *, seed: int = 0) -> Iterator[Tensor]:
    """Conditional sample means of the power under random patterns (Ren, Shen, Zhang, Li, Chen and Luo, 2022).

    Each element takes the state under which the mean was highest. That aligns it with the direct link, so the
    method needs one. On a continuous surface, the phase is that of the means' first harmonic.

    Returns:
        That pattern.
    """
    elements = channels.elements
    states = _few_states(channels)
    generator = torch.Generator().manual_seed(seed)
    sums = counts = torch.zeros((), device=channels.device)
    for count in portions(channels.probes_left):
        numbers = torch.randint(len(states), (count, channels.M), generator=generator, device="cpu")
        numbers = numbers.to(channels.device)
        found = merits(channels, probe_all(channels, states[numbers])).double()
        taken = (numbers[:, :, None] == torch.arange(len(states), device=channels.device)).double()
        sums = sums + torch.einsum("nt,tmq->nmq", found, taken)
        counts = counts + taken.sum(0)
        # A state that was never taken gets the mean of all the probes.
        means = (sums / counts).where(counts > 0, sums.sum(2, keepdim=True) / counts.sum(1, keepdim=True))
        if elements.states is None:
            yield elements.answer(elements.mapped((means * states.sgn()).sum(2).angle()))
        else:
            yield elements.answer(states[means.argmax(2)])


def _few_states(channels: Channels) -> Tensor:
    """Of a long list, those that are nearest to some even phases."""
    states = states_of(channels)
    if len(states) <= MOST_STATES:
        return states
    phases = math.tau / MOST_STATES * torch.arange(MOST_STATES, dtype=torch.float64, device=channels.device)
    return channels.elements.mapped(phases)
