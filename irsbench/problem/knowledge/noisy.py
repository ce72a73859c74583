"""Estimates with a Gaussian error on each link."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from irsbench.problem.knowledge.base import Knowledge, Plausible
from irsbench.problem.links import Links, with_rows
from irsbench.problem.objectives.base import linear
from irsbench.support.randomness import Draws

if TYPE_CHECKING:
    from irsbench.problem.channels import Channels
    from irsbench.scenarios import Scenario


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
    baselines = ("robust",)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_decibels("nmse_db")

    def plausible(self, estimate: Channels, count: int, seed: int) -> Plausible:
        """The posterior of each link, under a Gaussian prior with the power that the estimate suggests.

        A turn of an element does not change the distribution of the effective channel's error. So the errors
        are drawn once, for coefficients of 1.
        """
        ratio, draws = linear(self.nmse_db), Draws((seed,), range(count), estimate.device)
        means = {name: link / (1 + ratio) for name, link in _parts(estimate).items()}
        sizes = {name: _error_size(link, ratio)[:, None] for name, link in means.items()}
        unit = {name: draws.normal(name, *link.shape[1:]).to(link.dtype) for name, link in means.items()}
        if estimate.separate:
            error = (sizes["h_r"] * unit["h_r"])[..., 0]
            spread = (
                torch.einsum("nskm,nmt->nskt", error, means["G"][:, 0]) + (sizes["h"] * unit["h"])[..., 0]
            )
            onward = means["h_r"][:, None, :, :, 0].conj() + error
            spread = spread + sizes["G"][..., 0] * torch.einsum("nskm,smt->nskt", onward, unit["G"][:, 0])
        else:
            spread = torch.stack([sizes[name][..., 0] * unit[name].sum(2) for name in means]).sum(0)
        mean = estimate.estimated(self, _joined(means))
        return lambda coefficients: estimate.surface.effective(mean, coefficients)[:, None] + spread

    def _estimate(self, channels: Channels, draws: Draws, scenario: Scenario | None) -> Channels:
        noisy = {}
        for name, link in _parts(channels).items():
            error = draws.normal(f"error of {name}", *link.shape[1:]).to(link.dtype)
            noisy[name] = link + _error_size(link, linear(self.nmse_db)) * error
        return channels.estimated(self, _joined(noisy))


def _parts(channels: Channels) -> Links:
    """Each link as (n, users, rows, columns). G has one user."""
    links = with_rows(channels.links(), True)
    if channels.separate:
        return {"G": links["G"][:, None], "h_r": links["h_r"][..., None], "h": links["h"][..., None]}
    return {"reflected": links["B"][:, :, :-1], "direct": links["B"][:, :, -1:]}


def _joined(parts: Links) -> Links:
    if "G" in parts:
        return {"G": parts["G"][:, 0], "h_r": parts["h_r"][..., 0], "h": parts["h"][..., 0]}
    return {"B": torch.cat([parts["reflected"], parts["direct"]], dim=2)}


def _error_size(link: Tensor, ratio: float) -> Tensor:
    """(n, users, 1, 1) the standard deviation of an entry's error."""
    norms: Tensor = torch.linalg.vector_norm(link, dim=(2, 3), keepdim=True)
    return norms * math.sqrt(ratio / link[0, 0].numel())
