"""Finding the cluster of a channel with a line of sight, whose posterior first has many peaks.

Bayes' rule runs over a table of centres and direct links. The rest of the channel counts as noise.
"""

import math

import torch
from torch import Tensor

from irsbench.circle import squared

from .choice import matching
from .plane import as_reals
from .posterior import Start
from .prior import Clusters

DIRECT_MODULI = 5
DIRECT_PHASES = 10
# The shares of the direct link's power by which its grid misses it, in the search and afterwards.
MISSED_IN_SEARCH = 0.05
MISSED_AFTERWARDS = 0.15
SAME_PEAK = 0.75  # a correlation between two centres
SURE = 0.99
LIKELY = 128  # draws of the posterior, by which a probe is judged
CANDIDATES = 96
MOST_BEAMS = 32  # in one probe
LAST_DRAWS = 2000


class ClusterSearch:
    """The unit of power is an element's mean power."""

    def __init__(self, clusters: Clusters, direct: float, noise: float, generator: torch.Generator) -> None:
        self._clusters = clusters
        self._direct = direct
        self._generator = generator
        self._links = _direct_links(direct)
        self._noise = noise + clusters.centres.shape[1] * clusters.rest + MISSED_IN_SEARCH * direct
        self._log_chances = clusters.shares.log()[:, None].repeat(1, len(self._links))

    def is_sure(self) -> bool:
        """Whether one peak holds the posterior."""
        chances = self._chances()
        return bool(chances[self._peak(chances)[0]].sum() > SURE)

    def next_probe(self, states: Tensor) -> Tensor:
        """(M,) of some patterns that each serve a few likely beams at once, the one that should tell most."""
        centres, links = self._draw(self._chances(), LIKELY)
        counts = 2 ** (torch.arange(CANDIDATES, device="cpu") % MOST_BEAMS.bit_length())
        shape = CANDIDATES, LIKELY
        ranks = torch.rand(shape, generator=self._generator, device="cpu").argsort(1)
        mixes = torch.randn(shape, generator=self._generator, dtype=torch.complex128, device="cpu").sgn()
        patterns = matching((mixes * (ranks < counts[:, None])) @ centres, states)

        # The entropy of a probe's amplitude is high where the draws give amplitudes that lie far apart.
        amplitudes = (squared(patterns @ centres.T + links) / self._noise + 0.5).sqrt().float()
        tested, others = amplitudes.tensor_split([LIKELY // 4], dim=1)
        densities = (-((tested[:, :, None] - others[:, None]) ** 2) / 2).clamp(min=-20).exp().mean(2)
        return patterns[(densities + 1e-3).log().mean(1).argmin()]

    def add(self, pattern: Tensor, power: Tensor) -> None:
        """The amplitude follows Rice's law."""
        expected = squared((self._clusters.centres @ pattern)[:, None] + self._links).sqrt()
        bessel = torch.special.i0e(2 * expected * power.sqrt() / self._noise)
        self._log_chances += bessel.log() - (expected - power.sqrt()) ** 2 / self._noise

    def start(self) -> Start:
        """A Gaussian round the highest peak."""
        chances = self._chances()
        near, top = self._peak(chances)
        centres, links = self._draw(chances * near[:, None], LAST_DRAWS)
        turns = torch.linalg.vecdot(centres, top).sgn()[:, None]
        draws = as_reals(torch.cat([centres, links[:, None]], dim=1) * turns)

        covariance = draws.T.cov()
        covariance.diagonal()[:-2] += self._clusters.rest / 2
        covariance.diagonal()[-2:] += MISSED_AFTERWARDS * self._direct / 2
        precision = torch.cholesky_inverse(torch.linalg.cholesky(covariance))
        return Start(precision @ draws.mean(0), precision, None)

    def _chances(self) -> Tensor:
        """(G, D) of each centre with each direct link."""
        return self._log_chances.flatten().softmax(0).view_as(self._log_chances)

    def _peak(self, chances: Tensor) -> tuple[Tensor, Tensor]:
        """Which centres are near the likeliest one, and that one."""
        centres = self._clusters.centres
        top = centres[chances.sum(1).argmax()]
        return (centres @ top.conj()).abs() > SAME_PEAK * squared(top).sum(), top

    def _draw(self, chances: Tensor, count: int) -> tuple[Tensor, Tensor]:
        """(count, M) centres, and their (count,) direct links."""
        places = torch.multinomial(chances.flatten(), count, True, generator=self._generator)
        return self._clusters.centres[places // len(self._links)], self._links[places % len(self._links)]


def _direct_links(power: float) -> Tensor:
    """Equally likely points of a round Gaussian; only 0 for a link that is weaker than an element."""
    if power < 1:
        return torch.zeros(1, dtype=torch.complex128, device="cpu")
    rings = torch.arange(DIRECT_MODULI, dtype=torch.float64, device="cpu")[:, None]
    moduli = (-power * torch.log1p(-(rings + 0.5) / DIRECT_MODULI)).sqrt()
    places = torch.arange(DIRECT_PHASES, device="cpu") + rings / 2
    return torch.polar(moduli, math.tau * places / DIRECT_PHASES).flatten()
