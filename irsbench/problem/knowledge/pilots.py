"""Uplink pilots under a few patterns of the surface, and the LMMSE estimate from them."""

import math
from collections import OrderedDict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import torch
from torch import Tensor

from irsbench.problem.channels import Channels
from irsbench.problem.knowledge.base import Measured
from irsbench.problem.knowledge.patterns import checked_patterns, pilot_patterns
from irsbench.problem.knowledge.prior import Distribution
from irsbench.problem.limits import check_limit
from irsbench.problem.objectives.units import linear
from irsbench.problem.observation import Plausible
from irsbench.problem.part import built_in
from irsbench.problem.physics.cascade import Cascade
from irsbench.problem.physics.two_sided import TwoSided
from irsbench.problem.surfaces.accepts import Accepts
from irsbench.support.errors import InputError, whole_number
from irsbench.support.fingerprint import digest, fingerprint
from irsbench.support.memory import check_memory
from irsbench.support.randomness import PRIOR_SEED, Draws

PRIOR_DRAWS = 4000
ERROR_DRAWS = 256
ENTRIES_AT_ONCE = 2**20
KEPT_ESTIMATORS = 16
MOST_PILOTS = 10**5


class Estimator(NamedTuple):
    """For each user, the estimate of B is offset + gain @ pilots."""

    offset: Tensor
    """(K, M+1, Nt)"""
    gain: Tensor
    """(K, M+1, T)"""
    errors: Tensor
    """(S, K, M+1, Nt) what the estimate missed on some other draws of the scenario."""


_estimators: OrderedDict[str, Estimator] = OrderedDict()


@built_in
@dataclass(frozen=True)
class Pilots(Measured):
    """A method sees noisy pilots and the cascaded channels estimated from them, and is scored on the truth.

    The surface takes T = length / K patterns. Under each, the users send orthogonal pilots. So the
    access point sees each effective channel with a noise of the variance noise / (K · pilot power). The
    estimate is LMMSE along the elements, with a mean and a covariance from 4000 other draws of the scenario.

    Args:
        length: the number of pilot symbols, a multiple of the number of users K.
        power_dbm: each user's pilot power.
        seed: chooses random patterns. All instances have the same ones, so that a network can learn them.
        patterns: `random`, `dft`, `hadamard`, or a (T, M) array of radians or of coefficients.
        beams: `estimate` or `true`; where an answer that has only phases gets its beams from.

    Raises:
        InputError: if the length is no multiple of K, or the surface cannot take a pattern; or for a
            connected surface, or channels from a file.

    Example:
        >>> scenario = ib.get_scenario("rayleigh")
        >>> seen = ib.Pilots(length=6).observe(scenario.sample(M=8, Nt=4, count=5, K=2), scenario=scenario)
        >>> seen.pilots.shape, seen.patterns.shape
        (torch.Size([5, 2, 3, 4]), torch.Size([3, 8]))
    """

    length: int = 30
    power_dbm: float = 15.0
    seed: int = 0
    patterns: Any = field(default="random", kw_only=True)

    name = "pilots"
    perfect = False
    accepts = Accepts(physics=(Cascade, TwoSided))
    assumes = "estimating from pilots assumes the usual linear H, which cascaded channels describe"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_decibels("power_dbm")
        object.__setattr__(self, "length", whole_number("length", self.length))
        object.__setattr__(self, "seed", whole_number("the pilots' seed", self.seed, least=0))
        object.__setattr__(self, "patterns", checked_patterns(self.patterns))

    def stated(self) -> dict[str, object]:
        """Your own patterns appear as a short name that changes with them."""
        stated = super().stated()
        if not isinstance(self.patterns, str):
            stated["patterns"] = f"own-{digest(repr(self.patterns))[:8]}"
        return stated

    def check(self, channels: Channels, scenario: Distribution | None) -> None:
        super().check(channels, scenario)
        check_limit("pilots", self.length, MOST_PILOTS)
        channels.elements.for_pilots()
        if self.length % channels.K:
            raise InputError(
                f"{self.length} pilots cannot be shared by K={channels.K} {channels.objective.rows}; "
                "use a multiple of K"
            )
        if scenario is None:
            raise InputError(
                "an estimate from pilots needs other draws of the channels' scenario for its statistics; "
                "give a scenario, or use noisy estimates"
            )
        entries = self.length * (channels.M + (len(channels) + ERROR_DRAWS) * channels.Nt)
        check_memory(f"{self.length:,} pilots at M={channels.M}", 64 * entries)
        if self.patterns != "random":
            self._patterns(channels)

    def plausible(self, estimate: Channels, count: int, seed: int) -> Plausible:
        """The estimate plus its errors on other draws. Each error is used with both signs."""
        errors = estimate.observations()["errors"].roll(seed, 0)[: math.ceil(count / 2)]
        rows = estimate.rows()
        if not estimate.elements.diagonal:
            drawn = rows[:, None] + torch.cat([errors, -errors])[:count]
            return self._through_surface(estimate, {"B": drawn.flatten(0, 1)})
        table = errors.permute(2, 0, 1, 3).flatten(1)

        def effective(coefficients: Tensor) -> Tensor:
            padded = torch.nn.functional.pad(coefficients, (0, 1), value=1.0)
            spread = (padded @ table).view(len(padded), len(errors), estimate.K, -1)
            mean = (padded[:, None, None] @ rows).transpose(1, 2)
            return mean + torch.cat([spread, -spread], dim=1)[:, :count]

        return effective

    def _estimate(self, channels: Channels, draws: Draws, scenario: Distribution | None) -> Channels:
        assert scenario is not None
        rows = channels.rows()
        patterns = self._patterns(channels)
        # K orthogonal pilots measure each row K times over, but a tone measures only its own subcarrier.
        repeats = 1 if channels.objective.rows == "subcarriers" else channels.K
        variance = linear(self._noise_dbm(channels.objective, scenario) - self.power_dbm) / repeats
        offset, gain, errors = _estimator(channels, scenario, patterns, variance)
        pilots = _received(rows, patterns.to(rows), variance, draws)
        estimate = (gain @ pilots).add_(offset)
        shared = {"patterns": patterns.to(rows), "errors": errors, "pilot_noise": rows.new_full((), variance)}
        return channels.estimated(self, {"B": estimate}, {"pilots": pilots}, shared)

    def _patterns(self, channels: Channels) -> Tensor:
        count = self.length // channels.K
        elements, amplitude = channels.elements.for_pilots()
        return amplitude * pilot_patterns(self.patterns, count, channels.M, elements, self.seed)


def _received(rows: Tensor, patterns: Tensor, variance: float, draws: Draws) -> Tensor:
    clean = torch.nn.functional.pad(patterns, (0, 1), value=1.0) @ rows
    return clean + math.sqrt(variance) * draws.normal("pilots", *clean.shape[1:]).to(clean.dtype)


def _estimator(channels: Channels, scenario: Distribution, patterns: Tensor, variance: float) -> Estimator:
    """The latest few are kept, since a run or a training asks for the same ones again and again."""
    sizes = channels.K, channels.Nt, channels.objective.rows
    key = fingerprint((scenario, sizes, patterns, variance, str(channels.device), str(channels.dtype)))
    if key not in _estimators:
        with torch.inference_mode(False):  # a later call may need gradients
            fitted = _fit(channels, scenario, patterns, variance)
            _estimators[key] = Estimator(*(part.to(channels.device, channels.dtype) for part in fitted))
        if len(_estimators) > KEPT_ESTIMATORS:
            _estimators.popitem(last=False)
    return _estimators[key]


@torch.no_grad()
def _fit(channels: Channels, scenario: Distribution, patterns: Tensor, variance: float) -> Estimator:
    """Only the covariance of B with its own pilots is needed, so the memory follows M·T and not M²."""
    K = channels.K
    M = channels.M
    Nt = channels.Nt

    def others(indices: range) -> Tensor:
        problem: dict[str, Any] = {"objective": channels.objective, "surface": channels.surface}
        return scenario.instances(M, Nt, indices, PRIOR_SEED, K=K, **problem).rows()

    # More than M+1 patterns repeat what fewer say. An orthonormal basis of their span keeps the noise white.
    design = torch.nn.functional.pad(patterns, (0, 1), value=1.0)
    basis = None
    if len(design) > M + 1:
        basis, design = torch.linalg.qr(design)

    mean = design.new_zeros(K, M + 1, Nt)
    cross = design.new_zeros(K, M + 1, len(design))
    size = max(1, ENTRIES_AT_ONCE // (K * M * Nt))
    for start in range(0, PRIOR_DRAWS, size):
        rows = others(range(start, min(start + size, PRIOR_DRAWS)))
        mean += rows.sum(0) / PRIOR_DRAWS
        cross += torch.einsum("nkmt,nkpt->kmp", rows, (design @ rows).conj()) / PRIOR_DRAWS
    expected = design @ mean
    cross = (cross - mean @ expected.mH) / Nt
    covariance = design @ cross + variance * torch.eye(len(design), dtype=cross.dtype, device="cpu")
    gain = cross @ torch.linalg.pinv(covariance, hermitian=True)
    offset = mean - gain @ expected
    if basis is not None:
        gain = gain @ basis.mH

    indices = range(PRIOR_DRAWS, PRIOR_DRAWS + min(ERROR_DRAWS, max(32, size)))
    rows = others(indices)
    pilots = _received(rows, patterns, variance, Draws((PRIOR_SEED,), indices, rows.device))
    return Estimator(offset, gain, rows - offset - gain @ pilots)
