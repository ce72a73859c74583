"""A Gaussian over one cascaded channel b, by expectation propagation (Minka, 2001).

Each probe, and each element's prior, has a true factor in one complex number. A Gaussian site stands in for
it. A site is refined until the posterior has the moments that it would have with the true factor.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from .plane import Factor, Moments, Symmetric, as_complexes, as_reals, blocks_of, readings_of

PHASES = 24  # in the quadrature over a probe's unknown phase
DEVIATIONS = 6  # of that phase, which the quadrature spans on each side
DAMPING = 0.6
LEAST_CAVITY = 1e-3  # a precision, over that of a random pattern's channel
LEAST_PRIOR = 0.3  # an element's precision, over that of a typical one


class Scales(NamedTuple):
    """An element's prior: a mixture of round Gaussians with the mean 0, whose mean power is 1."""

    shares: Tensor
    powers: Tensor


class Start(NamedTuple):
    """The prior: a Gaussian factor in `as_reals(b)`, and with `scales` a further one for each element."""

    shift: Tensor
    precision: Tensor
    scales: Scales | None


class Posterior:
    """The unit of power is an element's mean power. `mean` and `covariance` are those of `as_reals(b)`."""

    def __init__(self, start: Start, noise: float, typical_power: float) -> None:
        self._start = start
        self._noise = noise
        self._least_cavity = LEAST_CAVITY / typical_power
        M = len(start.shift) // 2 - 1
        self._readings = start.shift.new_zeros(0, 2, 2 * (M + 1))
        self._amplitudes = start.shift.new_zeros(0)
        self._probe_sites = _flat(self._amplitudes, 0)
        self._element_sites = _flat(start.shift.new_zeros(M), 0 if start.scales is None else 2)
        self._new = 0
        self._combine()

    def add(self, patterns: Tensor, powers: Tensor) -> None:
        """(T, M+1) patterns and their (T,) powers, which the next sweep takes in."""
        self._readings = torch.cat([self._readings, readings_of(patterns)])
        self._amplitudes = torch.cat([self._amplitudes, powers.sqrt()])
        shift, precision = self._probe_sites
        grown = [
            torch.nn.functional.pad(x, (0, len(powers))) for x in (shift, precision.size, precision.skew)
        ]
        self._probe_sites = Factor(grown[0], Symmetric(*grown[1:]))
        self._new += len(powers)

    def sweep(self) -> None:
        """Refine all the sites at once."""
        readings = self._readings
        spread = (readings @ self.covariance) @ readings.mT
        marginals = Moments(as_complexes(readings @ self.mean)[:, 0], Symmetric.of(spread))
        steps = torch.full_like(self._amplitudes, DAMPING)
        steps[len(steps) - self._new :] = 1
        self._new = 0
        refined = self._refined(self._probe_sites, marginals, self._given_amplitudes, 0.0)
        self._probe_sites = self._probe_sites.towards(refined, steps)

        if self._start.scales is not None:
            refined = self._refined(self._element_sites, self.elements(), self._given_scales, LEAST_PRIOR)
            self._element_sites = self._element_sites.towards(refined, DAMPING)
        self._combine()

    def elements(self) -> Moments:
        """(M,) each element by itself."""
        return Moments(as_complexes(self.mean)[:-1], Symmetric.of(blocks_of(self.covariance)))

    def draws(self, count: int, generator: torch.Generator) -> Tensor:
        """(count, M+1) channels."""
        white = torch.randn(len(self.mean), count, generator=generator, dtype=torch.float64, device="cpu")
        deviations = torch.linalg.solve_triangular(self._root.mT, white, upper=True)
        return as_complexes(self.mean + deviations.mT)

    def _refined(
        self, sites: Factor, marginals: Moments, tilted: Callable[[Factor], Moments], least: float
    ) -> Factor:
        """A cavity is the marginal without its site. `tilted` gives its moments under the true factor."""
        precision = marginals.covariance.inverse()
        cavity = Factor(
            precision @ marginals.mean - sites.shift,
            (precision - sites.precision).at_least(self._least_cavity),
        )
        mean, covariance = tilted(cavity)
        # A negative precision could leave the posterior without a covariance. The mean is still matched.
        own = (covariance.inverse() - cavity.precision).at_least(least)
        return Factor((own + cavity.precision) @ mean - cavity.shift, own)

    def _given_amplitudes(self, cavity: Factor) -> Moments:
        """What was received lies on a circle. Given its place there, h is Gaussian."""
        covariance = cavity.precision.inverse()
        mean = covariance @ cavity.shift
        received = covariance.plus(self._noise / 2)
        sideways = received.form(1j * mean.sgn()) + self._noise
        reach = DEVIATIONS * (sideways / (self._amplitudes * mean.abs())).sqrt()
        places = (2 * torch.arange(PHASES, dtype=torch.float64, device="cpu")[:, None] + 1) / PHASES - 1
        points = torch.polar(self._amplitudes, mean.angle() + reach.clamp(max=math.pi) * places)

        weights = (-received.inverse().form(points - mean) / 2).softmax(0)
        left = cavity.precision.plus(2 / self._noise).inverse()
        return Moments(left @ (cavity.shift + 2 / self._noise * points), left).mixed(weights)

    def _given_scales(self, cavity: Factor) -> Moments:
        assert self._start.scales is not None
        shares, powers = (part[:, None] for part in self._start.scales)
        covariance = cavity.precision.plus(2 / powers).inverse()
        evidence = (covariance.determinant().log() + covariance.form(cavity.shift)) / 2
        weights = ((shares / powers).log() + evidence).softmax(0)
        return Moments(covariance @ cavity.shift, covariance).mixed(weights)

    def _combine(self) -> None:
        """The product of the start and all the sites."""
        rows = self._readings.flatten(0, 1)
        weighted = (self._probe_sites.precision.matrix() @ self._readings).flatten(0, 1)
        precision = self._start.precision + rows.mT @ weighted
        blocks_of(precision).add_(self._element_sites.precision.matrix())
        shift = self._start.shift + as_reals(self._probe_sites.shift) @ rows
        shift[:-2] += as_reals(self._element_sites.shift)

        self._root = torch.linalg.cholesky(precision)
        self.covariance = torch.cholesky_inverse(self._root)
        self.mean = self.covariance @ shift


def _flat(like: Tensor, precision: float) -> Factor:
    """Round factors with the mean 0."""
    return Factor(torch.zeros_like(like) + 0j, Symmetric.round(torch.full_like(like, precision)))
