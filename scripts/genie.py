"""A genie for probes, which sees each entry of the cascaded channels with the noise σ² / budget.

That is what all the probes together would tell of one entry, if every other entry and each probe's phase
were known. The genie is also told any line of sight. It answers with the best pattern for its posterior mean.
"""

import dataclasses

import torch
from torch import Tensor

import irsbench as ib
from irsbench.circle import squared
from irsbench.local import search
from irsbench.scenarios import Scenario
from irsbench.scenarios.models import Rician
from irsbench.suites.definition import Point

REPEATS = 20  # draws of the noise, for each instance
LEVELS = 48  # in the quadrature over an exponential law
STARTS = 18
ONLY_SIGHT_DB = 200


def genie_values(point: Point) -> Tensor:
    """(n,) its mean value. The hops must be Rayleigh or Rician, with a mean gain of 1."""
    truth = point.channels()
    noise = point.observed(truth).probe_noise / point.csi.parameters()["budget"]
    rows = truth.rows()
    generator = torch.Generator().manual_seed(0)
    seen = rows + noise**0.5 * torch.randn(REPEATS, *rows.shape, generator=generator, dtype=rows.dtype)

    assert isinstance(point.source, Scenario)
    if isinstance(point.source, Rician):
        elements = _given_the_sight(point, point.source, seen[..., :-1, :], noise)
    else:
        elements = _for_two_rayleigh_hops(seen[..., :-1, :], noise)
    direct = float(point.source.direct_link) ** 2
    means = torch.cat([elements, seen[..., -1:, :] * direct / (direct + noise)], dim=3).flatten(0, 1)

    if not truth.objective.several_users:
        means = means[:, 0]
    believed = ib.Channels.from_cascaded(means, objective=truth.objective, surface=truth.surface)
    repeated = truth[torch.arange(len(truth)).repeat(REPEATS)]
    return ib.value(repeated, search(believed, STARTS)[0]).view(REPEATS, -1).mean(0)


def _given_the_sight(point: Point, scenario: Rician, seen: Tensor, noise: float) -> Tensor:
    """What is scattered counts as Gaussian."""
    factor = 10 ** (float(scenario.k_factor_db) / 10)
    share = factor / (1 + factor)
    only_sight = dataclasses.replace(scenario, k_factor_db=ONLY_SIGHT_DB)
    sight = share * dataclasses.replace(point, source=only_sight).channels().rows()[:, :, :-1]
    scattered = 1 - share**2
    return sight + scattered / (scattered + noise) * (seen - sight)


def _for_two_rayleigh_hops(seen: Tensor, noise: float) -> Tensor:
    """An element's row is Gaussian, given the power of its link to the user. That power is exponential."""
    powers = -torch.log1p(-(torch.arange(LEVELS) + 0.5) / LEVELS)
    variances = powers + noise
    energies = squared(seen).sum(-1, keepdim=True)
    chances = (-energies / variances - seen.shape[-1] * variances.log()).softmax(-1)
    return seen * (chances * powers / variances).sum(-1, keepdim=True)
