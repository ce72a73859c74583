"""Beam training: try a list of patterns, and keep the best."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from irsbench import Channels

from ..beamspace import grid_rows, plane_waves
from ..declaration import solves
from .measuring import BestSeen, merits, portions, random_patterns

REFINING = 4  # one probe in so many goes to the second stage, if the first can spare it
FINALISTS = 4
TURNS = 4


@solves(surfaces="any", csi=("probes",), general=True)
def best_random(channels: Channels, *, seed: int = 0) -> Iterator[Tensor]:
    """The best of random patterns, or random-max sampling (the usual benchmark of blind beamforming).

    Returns:
        The pattern whose measurement was best.
    """
    generator = torch.Generator().manual_seed(seed)
    best = BestSeen(channels)
    for count in portions(channels.probes_left):
        best.try_all(random_patterns(channels, count, generator))
        yield best.answer


@solves(surfaces="probed", csi=("probes",), general=True)
def codebook(channels: Channels, *, rows: int | None = None, seed: int = 0) -> Iterator[Tensor]:
    """A sweep of a DFT codebook, and a second look at its best beams (as in You, Zheng and Zhang, 2020).

    The codebook is oversampled as far as the budget allows. The second stage tries the best beams under
    several common phases, which matter beside a direct link, and averages over what is left of the budget.

    Args:
        rows: the number of rows in which the elements stand; by default that of the squarest rectangle.

    Returns:
        The best codeword.
    """
    M = channels.M
    elements = channels.elements
    budget = channels.probes_left
    kept_back = min(budget // REFINING, max(budget - M, budget // (2 * REFINING)))
    repeats = kept_back // (FINALISTS * TURNS)
    finalists = FINALISTS if repeats else kept_back // TURNS
    repeats = max(1, repeats)
    count = budget - finalists * TURNS * repeats

    rows = grid_rows(M, rows)
    oversampling = math.ceil((count / M) ** (1 if rows == 1 else 0.5))
    generator = torch.Generator().manual_seed(seed)
    waves = plane_waves(M, rows, oversampling).angle()
    order = torch.randperm(len(waves), generator=generator, device="cpu")
    # Each codeword has a common phase of its own, so that neighbouring beams try different ones.
    turns = math.tau * torch.rand(count, 1, generator=generator, dtype=torch.float64, device="cpu")
    phases = (waves[order.repeat(math.ceil(count / len(waves)))[:count]] + turns).to(channels.device)

    best = BestSeen(channels)
    found = []
    for some in phases.split(list(portions(count))):
        found.append(best.try_all(elements.mapped(some)))
        yield best.answer
    if not finalists:
        return
    leading = phases[torch.cat(found, dim=1).topk(finalists).indices]
    steps = math.tau / TURNS * torch.arange(TURNS, dtype=torch.float64, device=channels.device)
    candidates = elements.mapped(leading[:, :, None] + steps[:, None]).flatten(1, 2)
    measured = channels.probe(candidates.repeat(1, repeats, 1))
    means = merits(channels, measured).unflatten(1, (repeats, -1)).mean(1)
    yield elements.answer(candidates.take_along_dim(means.argmax(1)[:, None, None], dim=1)[:, 0])
