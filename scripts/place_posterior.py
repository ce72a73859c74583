"""The posterior of the channels under the law of `jiang2021` or `geometric`, from pilots or noisy links.

Given a user's place, its cascaded channel is a known plane wave, plus scattering that is white along the
elements. So the posterior is a mixture over places. The scattering of the two hops together counts as
Gaussian. The antennas are turned so that the first one points along the line of sight of G.
"""

import dataclasses
from typing import NamedTuple

import torch
from torch import Tensor

import irsbench as ib
from irsbench.circle import squared
from irsbench.scenarios.geometric import Geometric
from irsbench.scenarios.several_users import Jiang2021
from irsbench.suites.definition import Point

PLACES = 16_000
DRAWS = 2000
SEED = 2026  # of the places, which no suite uses
ONLY_SIGHT_DB = 200
MANY_ANTENNAS = 256  # over which the mean power of a place's direct link is taken


class Law(NamedTuple):
    """For P places. A link is its `sight`, plus Gaussian entries with the variance that it is `scattered`."""

    turn: Tensor
    """(Nt, Nt) unitary, from the antennas to their new axes."""
    G_sight: Tensor
    """(M, Nt) on those axes."""
    G_scattered: Tensor
    user_sight: Tensor
    """(P, M) of conj(h_r)."""
    user_scattered: Tensor
    direct: Tensor
    """(P,) the variances of an entry of h."""

    @staticmethod
    def of(point: Point) -> "Law":
        """From draws of the scenario with nothing but its lines of sight."""
        scenario = point.source
        only_sight: Geometric | Jiang2021
        if isinstance(scenario, Geometric):
            factors = float(scenario.ap_irs_rician), float(scenario.irs_user_rician)
            huge = 10 ** (ONLY_SIGHT_DB / 10)
            only_sight = dataclasses.replace(scenario, ap_irs_rician=huge, irs_user_rician=huge)
        else:
            assert isinstance(scenario, Jiang2021)
            factor = 10 ** (float(scenario.k_factor_db) / 10)
            factors = factor, factor
            only_sight = dataclasses.replace(scenario, k_factor_db=ONLY_SIGHT_DB)
        first, second = (factor / (1 + factor) for factor in factors)
        draws = only_sight.sample(point.M, point.Nt, PLACES, SEED, K=1)
        G = draws.G[0]
        to_users = draws.h_r.reshape(PLACES, -1).conj()
        direct = squared(only_sight.sample(1, MANY_ANTENNAS, PLACES, SEED, K=1).h).flatten(1).mean(1)
        turn = torch.linalg.svd(G)[2].mH
        G_scattered = (1 - first) * squared(G).mean()
        user_scattered = (1 - second) * squared(to_users).mean(1)
        return Law(turn, first**0.5 * G @ turn, G_scattered, second**0.5 * to_users, user_scattered, direct)


class Belief(NamedTuple):
    """S draws of one user's effective channel under the coefficients θ, each for a likely place.

    It is θ · `others` + `rest`, with θ · `first` added on the first axis. What a draw leaves uncertain of the
    elements adds nearly the same noise under any θ, so that noise is in `rest` with the direct link.
    """

    first: Tensor
    """(S, M)"""
    others: Tensor
    """(M, Nt) the mean over the draws, with a first column of 0."""
    rest: Tensor
    """(S, Nt)"""


class FromPilots:
    """Everything is in the basis of the patterns' Gram matrix, where only the direct link is not diagonal."""

    def __init__(self, law: Law, seen: ib.Channels) -> None:
        self._law = law
        self._gram, basis = torch.linalg.eigh(seen.patterns @ seen.patterns.mH)
        self._patterns = basis.mH @ seen.patterns
        self._ones = basis.conj().sum(0)
        self._pilots = basis.mH @ seen.pilots @ law.turn
        self._sight = law.user_sight * law.G_sight[:, 0]
        self._expected = self._sight @ self._patterns.T

        # (P, Nt) the variance of an element's entry, and (P, Nt, T) the precisions without the direct link.
        user_power = squared(law.user_sight).mean(1) + law.user_scattered
        through_sight = law.user_scattered[:, None] * squared(law.G_sight).mean(0)
        self._variances = through_sight + (user_power * law.G_scattered)[:, None]
        self._precisions = 1 / (self._variances[:, :, None] * self._gram + seen.pilot_noise)
        self._seen_direct = self._precisions @ squared(self._ones)
        growth = 1 + law.direct[:, None] * self._seen_direct
        self._direct_left = law.direct[:, None] / growth
        self._log_determinants = (growth.log() - self._precisions.log().sum(2)).sum(1)

    def belief(self, instance: int, user: int, generator: torch.Generator) -> Belief:
        """The direct link enters by the formula of Sherman and Morrison."""
        missed = self._pilots[instance, user].T.repeat(PLACES, 1, 1)
        missed[:, 0] -= self._expected
        direct = self._direct_left * ((self._precisions * missed) @ self._ones.conj())
        whitened = self._precisions * (missed - direct[:, :, None] * self._ones)
        places = _likely(-(missed.conj() * whitened).real.sum((1, 2)) - self._log_determinants, generator)

        variances = self._variances[places]
        precisions = self._precisions[places]
        direct_left = self._direct_left[places]
        scattering = variances[:, :, None] * whitened[places]
        first = self._sight[places] + scattering[:, 0] @ self._patterns.conj()
        others = (scattering.mean(0) @ self._patterns.conj()).T
        others[:, 0] = 0
        # The variance that is left under a typical pattern, which was no pilot.
        told = precisions @ self._gram - direct_left * ((precisions**2 * squared(self._ones)) @ self._gram)
        left = len(others) * variances - variances**2 * told + direct_left
        return Belief(first, others, direct[places] + _noise(left, generator))


class FromNoisyLinks:
    """An error's variance follows the power of its link, which the noisy link shows well enough."""

    def __init__(self, law: Law, seen: ib.Channels) -> None:
        self._law = law
        self._seen = seen
        self._ratio = 10 ** (seen.csi.parameters()["nmse_db"] / 10)

    def belief(self, instance: int, user: int, generator: torch.Generator) -> Belief:
        """Given the place, each link has a Gaussian posterior of its own."""
        law = self._law
        seen_user = self._seen.h_r[instance, user].conj()
        user_error = self._ratio * (squared(law.user_sight).mean(1) + law.user_scattered)
        spread = law.user_scattered + user_error
        distances = squared(seen_user - law.user_sight).sum(1)
        places = _likely(-distances / spread - len(seen_user) * spread.log(), generator)
        to_user, user_left = _shrunk(
            seen_user, law.user_sight[places], law.user_scattered[places, None], user_error[places, None]
        )

        G_error = self._ratio * (squared(law.G_sight).mean() + law.G_scattered)
        G, G_left = _shrunk(self._seen.G[instance] @ law.turn, law.G_sight, law.G_scattered, G_error)
        seen_direct = self._seen.h[instance, user].conj() @ law.turn
        variances = law.direct[places, None]
        direct, direct_left = _shrunk(seen_direct, 0 * seen_direct, variances, self._ratio * variances)

        others = to_user.mean(0)[:, None] * G
        others[:, 0] = 0
        user_power = (squared(to_user) + user_left).sum(1, keepdim=True)
        left = direct_left + user_left * squared(G).sum(0) + G_left * user_power
        return Belief(to_user * G[:, 0], others, direct + _noise(left, generator))


def _shrunk(seen: Tensor, mean: Tensor, variance: Tensor, error: Tensor) -> tuple[Tensor, Tensor]:
    """The posterior's mean and variance."""
    share = variance / (variance + error)
    return mean + share * (seen - mean), share * error


def _likely(log_chances: Tensor, generator: torch.Generator) -> Tensor:
    """(S,) places at even quantiles, in an order that owes nothing to another user's."""
    quantiles = (torch.randperm(DRAWS, generator=generator) + 0.5) / DRAWS
    return torch.searchsorted(log_chances.softmax(0).cumsum(0), quantiles.double()).clamp(max=PLACES - 1)


def _noise(variances: Tensor, generator: torch.Generator) -> Tensor:
    return variances.sqrt() * torch.randn(variances.shape, generator=generator, dtype=torch.complex128)
