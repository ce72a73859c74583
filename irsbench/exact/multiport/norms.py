"""Bounds on one user's gain from norms alone. They hold for any loads; docs/bounds.md derives them."""

import math

import torch
from torch import Tensor

from irsbench.local.circuit import network_of, network_physics
from irsbench.numerics.constants import EPSILON
from irsbench.problem.channels import Channels
from irsbench.problem.physics.network import ACTIVE, SHARPEST
from irsbench.support.errors import InputError

ROUNDING = 1e-9  # relative, for the evaluation of a point
LARGEST = 1e60
NEARLY_ONE = 1.01


def bound_by_norms(channels: Channels) -> Tensor:
    """(n,) the lower of two bounds. The first needs loss in S, and the second a passive whole network."""
    M = channels.M
    physics = network_physics(channels)
    network = network_of(channels)
    direct = network[:, M, M:].norm(dim=1)
    hops = _checked_norm(network[:, M:, :M]) * _checked_norm(network[:, :M, M:])
    loss = 1 - physics.loop_gain(M) - 1e-12
    growth = 1 / loss if loss > 0 else math.inf  # bounds ‖(I − ΘS)⁻¹‖
    through = torch.where(channels.reflects(), physics.largest_load * hops * growth, 0.0)
    bound: Tensor = (direct + through).square()

    sensitivity = (physics.largest_load * hops * growth**2).nan_to_num(0)
    if physics.resonates(M):
        # A sharper resonance has no value, and so needs no bound. This limit holds for ‖H‖² up to NEARLY_ONE.
        sensitivity = sensitivity.clamp(max=NEARLY_ONE * SHARPEST * math.sqrt(channels.Nt))
    norm = _norm_if_passive(network)
    excess = (norm.square() - 1 / physics.largest_load**2 + 4 * EPSILON).clamp(min=0)
    by_power = norm.square() + excess * physics.largest_load * sensitivity
    bound = torch.fmin(bound, by_power.where(by_power < NEARLY_ONE, math.inf))
    allowance = ROUNDING + (8 / SHARPEST if physics.resonates(M) else 0)
    bound *= 1 + allowance
    return bound


def is_passive(channels: Channels) -> Tensor:
    """(n,) bool: whether the surface and the antennas together are a passive network, up to rounding."""
    return _norm_if_passive(network_of(channels)).isfinite()


def _checked_norm(link: Tensor) -> Tensor:
    norms: Tensor = link.norm(dim=(1, 2))
    if (link.any(2).any(1) & ((norms > LARGEST) | (norms < 1 / LARGEST))).any():
        raise InputError(
            "these channels have a norm outside 1e-60 to 1e60, too far for float64; rescale them"
        )
    return norms


def _norm_if_passive(network: Tensor) -> Tensor:
    """(n,) a bound on the largest singular value where that is at most about 1, and else infinity."""
    norms = torch.full_like(network[:, 0, 0].real, math.inf)
    # No row or column is longer than the norm, and those are far cheaper than a factorisation.
    longest = torch.maximum(network.norm(dim=1).amax(1), network.norm(dim=2).amax(1))
    possible = longest <= 1 + ACTIVE
    if possible.any():
        rounding = 2 * sum(network.shape[1:]) * EPSILON
        found = torch.linalg.matrix_norm(network[possible].cpu(), 2) * (1 + rounding)
        norms[possible] = found.to(norms.device)
    return norms.where(norms <= 1 + ACTIVE, math.inf)
