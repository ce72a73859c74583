"""Estimates with a Gaussian error on each link."""

import math
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from irsbench.problem.channels import Channels
from irsbench.problem.knowledge.base import Knowledge
from irsbench.problem.knowledge.prior import Distribution
from irsbench.problem.links import NamedLinks, with_rows
from irsbench.problem.objectives.units import linear
from irsbench.problem.observation import Plausible
from irsbench.problem.part import built_in
from irsbench.problem.physics.cascade import Cascade
from irsbench.problem.physics.grouped import Grouped
from irsbench.support.randomness import Draws


@built_in
@dataclass(frozen=True)
class NoisyCSI(Knowledge):
    """A method sees each link with an independent Gaussian error, and is scored on the true channels.

    Args:
        nmse_db: the error's power over the link's mean power in that instance. Each user's links count alone.
        beams: `estimate` or `true`; where an answer that has only phases gets its beams from.

    Raises:
        InputError: if a parameter is not a number in its range.

    Example:
        >>> truth = ib.get_scenario("rayleigh").sample(M=64, Nt=4, count=100)
        >>> error = ib.NoisyCSI(nmse_db=-10).observe(truth).G - truth.G
        >>> round(error.abs().square().mean().item(), 2)
        0.1
    """

    nmse_db: float = -10.0

    name = "noisy"
    perfect = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_decibels("nmse_db")

    def plausible(self, estimate: Channels, count: int, seed: int) -> Plausible:
        """The posterior of each link, under a Gaussian prior with the power that the estimate suggests.

        A turn of an element does not change the distribution of the effective channel's error. So only the
        elements' amplitudes count, and on a lossless surface the errors are computed once.
        """
        ratio = linear(self.nmse_db)
        means = {name: link / (1 + ratio) for name, link in _parts(estimate).items()}
        mean = estimate.estimated(self, _joined(means))
        errors = _Errors(means, ratio, Draws((seed,), range(count), estimate.device))
        physics = estimate.physics
        if not isinstance(physics, Cascade | Grouped):
            return self._through_surface(estimate, _joined(errors.links()))
        if physics.elements.lossless:
            spread = errors.at(estimate.h.real.new_ones(len(estimate), estimate.M))
            return lambda coefficients: physics.effective(mean, coefficients)[:, None] + spread
        return lambda given: physics.effective(mean, given)[:, None] + errors.at(given.abs())

    def _estimate(self, channels: Channels, draws: Draws, scenario: Distribution | None) -> Channels:
        noisy = {}
        for name, link in _parts(channels).items():
            error = draws.normal(f"error of {name}", *link.shape[1:]).to(link.dtype)
            noisy[name] = link + _error_size(link, linear(self.nmse_db)) * error
        return channels.estimated(self, _joined(noisy))


class _Errors:
    """S draws of the links' errors. All instances share the draws, each at its own size."""

    def __init__(self, means: NamedLinks, ratio: float, draws: Draws) -> None:
        self._means = means
        self._sizes = {name: _error_size(link, ratio)[:, None, :, 0] for name, link in means.items()}
        self._unit = {name: draws.normal(name, *link.shape[1:]).to(link) for name, link in means.items()}

    def links(self) -> NamedLinks:
        """The means with their errors, as n·S instances."""
        return {
            name: (mean[:, None] + self._sizes[name][..., None] * self._unit[name]).flatten(0, 1)
            for name, mean in self._means.items()
        }

    def at(self, amplitudes: Tensor) -> Tensor:
        """(n, S, K, Nt) the errors of the effective channels, for (n, M) amplitudes of the elements."""
        sizes = self._sizes
        unit = self._unit
        weights = amplitudes.to(next(iter(unit.values())).dtype)
        if "reflected" in unit:
            reflected = torch.einsum("nm,skmt->nskt", weights, unit["reflected"])
            return sizes["reflected"] * reflected + sizes["direct"] * unit["direct"][:, :, 0]
        # The product of two noisy links has three terms of error. None needs an (n, S, M) tensor.
        G = weights[:, :, None] * self._means["G"][:, 0]
        h_r = weights[:, None] * self._means["h_r"][..., 0].conj()
        of_G = unit["G"][:, 0]
        of_h_r = unit["h_r"][..., 0]
        return (
            sizes["h_r"] * torch.einsum("skm,nmt->nskt", of_h_r, G)
            + sizes["G"] * torch.einsum("nkm,smt->nskt", h_r, of_G)
            + sizes["h_r"] * sizes["G"] * torch.einsum("nm,skmt->nskt", weights, self._of_both)
            + sizes["h"] * unit["h"][..., 0]
        )

    @cached_property
    def _of_both(self) -> Tensor:
        """(S, K, M, Nt) the products of the two hops' errors."""
        return self._unit["h_r"] * self._unit["G"]


def _parts(channels: Channels) -> NamedLinks:
    """Each link as (n, users, rows, columns). G has one user."""
    links = with_rows(channels.links(), True)
    if channels.separate:
        return {"G": links["G"][:, None], "h_r": links["h_r"][..., None], "h": links["h"][..., None]}
    return {"reflected": links["B"][:, :, :-1], "direct": links["B"][:, :, -1:]}


def _joined(parts: NamedLinks) -> NamedLinks:
    if "G" in parts:
        return {"G": parts["G"][:, 0], "h_r": parts["h_r"][..., 0], "h": parts["h"][..., 0]}
    return {"B": torch.cat([parts["reflected"], parts["direct"]], dim=2)}


def _error_size(link: Tensor, ratio: float) -> Tensor:
    """(n, users, 1, 1) the standard deviation of an entry's error."""
    norms: Tensor = torch.linalg.vector_norm(link, dim=(2, 3), keepdim=True)
    return norms * math.sqrt(ratio / link[0, 0].numel())
