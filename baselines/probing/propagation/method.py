"""The baseline `ep`: its rounds of probes, and its answer. It takes one instance at a time, on the CPU."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

import torch
from torch import Tensor

from irsbench import Channels
from irsbench.local import search
from irsbench.problem.observation import CSI
from irsbench.problem.surfaces.related import uncoupled

from ...declaration import solves
from ..measuring import portions, states_of
from .choice import choose_probes
from .clusters import ClusterSearch
from .plane import as_complexes
from .posterior import Posterior
from .prior import Prior, learn_prior

LEVELS = 8  # that it probes with on a continuous surface
OPENING = 8  # random probes, from which an unknown level of the channel is estimated
FEWEST_FOR_A_CLUSTER = 4
MOST_FOR_A_CLUSTER = 0.7  # of the budget
GROWTH = 1.3  # the power of a round's number to which the probes so far are proportional
LARGE_ROUND = 0.05  # the share of new probes from which a round gets a second sweep
LAST_SWEEPS = 10
STIR = 0.05  # of a deviation
LEAST_NOISE = 1e-4  # over the power of a random pattern
DOUBTS = 4  # directions of the covariance, which the answer heeds
STARTS = 36


def _unless_one_power(csi: CSI, Nt: int) -> str:
    if Nt == 1 and csi.parameters().get("measure") == "power":
        return ""
    return "ep is for probes of the power at Nt=1; use thompson"


@solves("gain", surfaces="probed", csi=("probes",), refusal=_unless_one_power)
def ep(channels: Channels, *, rounds: int = 48, seed: int = 0) -> Iterator[Any]:
    """Expectation propagation, with each probe chosen to settle the states in doubt (irsbench's own).

    It is for one user and one antenna. If other draws of the scenario cluster, as with a line of sight, it
    first finds the cluster.

    Args:
        rounds: the number of times that the posterior is renewed.

    Returns:
        The pattern with the highest mean gain under the posterior.
    """
    prior = channels.learn(learn_prior) or Prior.vague(channels.M)
    runs = [_Run(instance, prior, seed).beliefs(rounds) for instance in channels]
    for beliefs in zip(*runs, strict=True):
        answer = partial(_answer, channels, beliefs, seed)
        yield answer if channels.probes_left else answer()


class _Run:
    """One instance. The unit of power is an element's mean power."""

    def __init__(self, channels: Channels, prior: Prior, seed: int) -> None:
        self._channels = channels
        self._prior = prior
        self._budget = channels.probes_left
        self._used = 0
        self._states = states_of(channels, LEVELS).cpu()
        self._generator = torch.Generator().manual_seed(seed)
        self._typical = channels.M + prior.direct
        self._unit = prior.unit or 1.0

    def beliefs(self, rounds: int) -> Iterator[tuple[Tensor, Tensor]]:
        """The posterior's mean and covariance, after each of the `portions` of the budget."""
        if not self._budget:
            self._probe(self._states.new_ones(1, self._channels.M))  # which says that none is left
        posterior = self._opening()
        first = self._used
        ends = [first + round((self._budget - first) * ((k + 1) / rounds) ** GROWTH) for k in range(rounds)]
        for checkpoint in itertools.accumulate(portions(self._budget)):
            for end in [*ends, checkpoint]:
                if self._used < end <= checkpoint:
                    self._round(posterior, end - self._used)
            yield posterior.mean, posterior.covariance

    @property
    def _noise(self) -> float:
        return max(self._channels.probe_noise / self._unit, LEAST_NOISE * self._typical)

    def _opening(self) -> Posterior:
        """The first posterior. It takes some probes if the cluster or the level of the channel is unknown."""
        prior = self._prior
        M = self._channels.M
        if prior.clusters:
            finder = ClusterSearch(prior.clusters, prior.direct, self._noise, self._generator)
            patterns, powers = self._find_cluster(finder)
            start = finder.start()
        elif prior.unit is None:
            patterns, powers = self._find_level()
            start = prior.start(M)
        else:
            return Posterior(prior.start(M), self._noise, self._typical)
        posterior = Posterior(start, self._noise, self._typical)
        posterior.add(torch.nn.functional.pad(patterns, (0, 1), value=1.0), powers)
        for _ in range(LAST_SWEEPS):
            posterior.sweep()
        return posterior

    def _find_cluster(self, finder: ClusterSearch) -> tuple[Tensor, Tensor]:
        patterns = []
        powers = []
        for _ in range(max(1, int(MOST_FOR_A_CLUSTER * self._budget))):
            patterns.append(finder.next_probe(self._states))
            powers.append(self._probe(patterns[-1][None])[0])
            finder.add(patterns[-1], powers[-1])
            if self._used >= FEWEST_FOR_A_CLUSTER and finder.is_sure():
                break
        return torch.stack(patterns), torch.stack(powers)

    def _find_level(self) -> tuple[Tensor, Tensor]:
        shape = min(OPENING, self._budget), self._channels.M
        patterns = self._states[
            torch.randint(len(self._states), shape, generator=self._generator, device="cpu")
        ]
        powers = self._probe(patterns)
        # So few probes cannot tell a signal that is far below the noise from one that is near it.
        noise = self._channels.probe_noise
        self._unit = max(float(powers.mean()) - noise, noise / 2, 1e-300) / self._typical
        return patterns, powers / self._unit

    def _round(self, posterior: Posterior, count: int) -> None:
        patterns = choose_probes(posterior, count, self._states, self._noise, self._generator)
        posterior.add(patterns, self._probe(patterns[:, :-1]))
        posterior.sweep()
        # Real patterns cannot tell a channel from its conjugate, and the mean must not stay between the two.
        stirred = posterior.draws(1, self._generator)[0].imag
        posterior.mean[1::2] += STIR * (stirred - posterior.mean[1::2])
        if self._used == self._budget:
            for _ in range(LAST_SWEEPS):
                posterior.sweep()
        elif count > LARGE_ROUND * self._used:
            posterior.sweep()

    def _probe(self, patterns: Tensor) -> Tensor:
        """The (T,) powers of (T, M) patterns."""
        self._used += len(patterns)
        return self._channels.probe(patterns[None])[0, :, 0].cpu().double() / self._unit


def _answer(channels: Channels, beliefs: tuple[tuple[Tensor, Tensor], ...], seed: int) -> Tensor:
    """The mean gain is that of a channel whose antennas are the mean and the main axes of the covariance."""
    rows = []
    for mean, covariance in beliefs:
        variances, axes = torch.linalg.eigh(covariance)
        doubts = axes[:, -DOUBTS:] * variances[-DOUBTS:].sqrt()
        rows.append(as_complexes(torch.cat([mean[None], doubts.T])).T)
    believed = Channels.from_cascaded(
        torch.stack(rows).to(channels.device), surface=uncoupled(channels.surface)
    )
    return channels.elements.answer(channels.elements.snap(search(believed, STARTS, seed)[0])[1])
