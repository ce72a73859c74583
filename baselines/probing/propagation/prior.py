"""What other draws of the scenario say of a cascaded channel, before any probe."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench import Channels
from irsbench.circle import normalize, squared

from ...estimates.mixture import cluster
from .plane import as_reals, readings_of
from .posterior import Scales, Start

FIRST_DRAWS = 2000
ALIKE = 0.6  # the correlation of a typical draw with its nearest one, from which draws are clustered
CLUSTERED_DRAWS = 24_000
CLUSTERS = 1024
LEAST_MEMBERS = 4
STEADY = 0.5  # the deviation of the logarithm of a draw's power, below which that power counts as known
SCALES = (0.1, 0.5, 1.5, 4.0)
SCALE_ROUNDS = 60
WEAKEST_DIRECT = 1e-6
REAL_ENOUGH = 0.01  # the share of the power that is left to the imaginary part of a number which is made real


class Clusters(NamedTuple):
    """A draw's elements are one of the (G, M) `centres` under some phase, plus noise of the power `rest`."""

    centres: Tensor
    shares: Tensor
    rest: float


class Prior(NamedTuple):
    """All but the `unit` is in that unit, which is an element's mean power."""

    unit: float | None
    """None where it must be measured."""
    direct: float
    """The mean power of the direct link."""
    scales: Scales
    clusters: Clusters | None = None

    @staticmethod
    def vague(M: int) -> "Prior":
        """With no other draws: Gaussian elements, and a direct link as strong as a random pattern."""
        one = torch.ones(1, dtype=torch.float64, device="cpu")
        return Prior(None, M, Scales(one, one))

    def start(self, M: int) -> Start:
        """For independent elements.

        Powers leave a common phase open, which a Gaussian cannot express. So the direct link is made real and
        positive, or else the sum of the elements. That number then has the moments of Rayleigh's law.
        """
        axis = torch.zeros(M + 1, dtype=torch.complex128, device="cpu")
        if self.direct > 1:
            axis[-1] = 1
        else:
            axis[:-1] = 1 / math.sqrt(M)
        power = max(self.direct, 1)
        mean = math.sqrt(math.pi * power / 4)
        variances = power * axis.real.new_tensor([1 - math.pi / 4, REAL_ENOUGH])

        readings = readings_of(axis)
        precision = readings.mT * (1 / variances - 2 / power) @ readings
        precision.diagonal()[-2:] += 2 / self.direct
        return Start(as_reals(axis) * mean / variances[0], precision, self.scales)


def learn_prior(batches: Iterator[tuple[Channels, Channels]]) -> Prior:
    """For `Channels.learn`."""
    draws = _cascaded(batches, FIRST_DRAWS).to(torch.complex128)
    powers = squared(draws[:, :-1]).mean(1, keepdim=True)
    if not powers.all():
        return Prior.vague(draws.shape[1] - 1)
    unit = float(powers.mean())
    direct = max(float(squared(draws[:, -1]).mean()) / unit, WEAKEST_DIRECT)
    scales = _fitted_scales((squared(draws[:, :-1]) / powers).flatten()[:20_000])
    if powers.log().std() > STEADY:
        return Prior(None, direct, scales)

    tested, others = normalize(draws[:, :-1]).tensor_split([len(draws) // 10])
    if (tested @ others.mH).abs().amax(1).median() < ALIKE:
        return Prior(unit, direct, scales)
    return Prior(
        unit, direct, scales, _clusters(_cascaded(batches, CLUSTERED_DRAWS)[:, :-1] / math.sqrt(unit))
    )


def _cascaded(batches: Iterator[tuple[Channels, Channels]], count: int) -> Tensor:
    """(N, M+1) at least so many draws."""
    pieces: list[Tensor] = []
    while sum(map(len, pieces)) < count:
        pieces.append(next(batches)[1].cascaded()[:, :, 0])
    return torch.cat(pieces)


def _fitted_scales(powers: Tensor) -> Scales:
    """By expectation maximisation. A product of two fading links has heavier tails than a Gaussian."""
    levels = powers.new_tensor(SCALES)
    shares = torch.full_like(levels, 1 / len(levels))
    for _ in range(SCALE_ROUNDS):
        chances = ((shares / levels).log() - powers[:, None] / levels).softmax(1)
        shares = chances.mean(0)
        levels = (powers @ chances / chances.sum(0)).clamp(min=1e-3)
    return Scales(shares, levels)


def _clusters(draws: Tensor) -> Clusters:
    labels = cluster(normalize(draws), CLUSTERS)
    sizes = labels.bincount()
    # One member of each cluster first stands for its centre, and the others are turned to match it.
    centres = draws[labels.argsort(stable=True)[sizes.cumsum(0) - 1]]
    for _ in range(2):
        turned = draws * torch.linalg.vecdot(draws, centres[labels]).sgn()[:, None]
        centres = torch.zeros_like(centres).index_add_(0, labels, turned) / sizes[:, None]
    # A new draw is further from its centre than the members that made that centre.
    rest = 1.1 * float(squared(turned - centres[labels]).mean()) + 1e-3
    kept = sizes >= LEAST_MEMBERS
    return Clusters(centres[kept].to(torch.complex128), (sizes[kept] / sizes[kept].sum()).double(), rest)
