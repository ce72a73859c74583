"""Links that are given as mutual impedances, as the published code on coupling stores them."""

import math
from collections.abc import Collection

import torch

from irsbench.problem.channels import Channels
from irsbench.problem.links import with_rows
from irsbench.problem.physics.formula import Formula
from irsbench.problem.surfaces.multiport import Multiport
from irsbench.problem.surfaces.surface import Surface
from irsbench.support.errors import InputError, unknown

KINDS = ("waves", "impedances")
IMPEDANCE_FORMULA = Formula("(-inv(Z + 1j*diag(X)))", note="X holds the reactances of the loads")


def are_impedances(stated: str | None, names: Collection[str], surface: Surface) -> bool:
    """Whether links with those names are impedances. It asks unless the names and the surface agree."""
    if stated is not None and stated not in KINDS:
        raise unknown("kind of links", stated, KINDS)
    if not isinstance(surface, Multiport):
        if stated == "impedances":
            raise InputError("links of impedances need a surface with mutual coupling; add --surface FILE:Z")
        return False
    if stated is not None:
        return stated == "impedances"
    by_names = all(name.rpartition(".")[2][:1] in "zZ" for name in names)
    if by_names != surface.from_impedances:
        raise InputError(
            f"{', '.join(names)} may be waves or impedances; say which:\n"
            "  --links waves for h_r * inv(inv(Theta) - S) * G + h\n"
            "  --links impedances for z_d - z_r * inv(Z + 1j*diag(X)) * z_t"
        )
    return by_names


def as_waves(channels: Channels) -> Channels:
    """The same H from the usual links. With A = (Z + Z₀)⁻¹, (Z + jX)⁻¹ = A − 2 Z₀ A (Θ⁻¹ − S)⁻¹ A."""
    surface = channels.surface
    assert isinstance(surface, Multiport)
    A = (torch.eye(channels.M) - surface.scattering(channels.M)) / (2 * surface.reference)
    links = with_rows(channels.links(), True)
    leaving = links["h_r"].conj() @ A
    direct = links["h"].conj() - leaving @ links["G"]
    scale = math.sqrt(2 * surface.reference)
    waves = {"G": scale * A @ links["G"], "h_r": scale * leaving.conj(), "h": direct.conj()}
    own = with_rows(waves, channels.objective.several_users)
    return Channels(own["G"], own["h_r"], own["h"], objective=channels.objective, surface=surface)
