"""A scenario from positions, path-loss exponents and Rician factors. Distances are in metres."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from irsbench.circle import phasor
from irsbench.scenarios.arrays import at_antenna, in_disc, planar_grid
from irsbench.scenarios.base import Links, Scalar, Scenario, scalar
from irsbench.support.errors import InputError
from irsbench.support.randomness import Draws


@dataclass(frozen=True, kw_only=True)
class Geometric(Scenario):
    """A linear array along y and a planar surface in the x-z plane, both at half a wavelength's spacing.

    In each instance, each user stands anywhere within `user_radius` of its place, at the same height. A link
    loses `reference_loss_db` at 1 m, and then follows its exponent. Its Rician factor is linear, so 0 gives
    Rayleigh fading; the line of sight is a plane wave. A receiver's array lies along y.
    """

    noise_dbm: float = -80.0
    ap_x: Scalar = 0.0
    ap_y: Scalar = 0.0
    ap_z: Scalar = 10.0
    irs_x: Scalar = 50.0
    irs_y: Scalar = 10.0
    irs_z: Scalar = 5.0
    user_x: Scalar = 50.0
    user_y: Scalar = 5.0
    user_z: Scalar = 1.5
    user_radius: Scalar = 0.0
    reference_loss_db: Scalar = 30.0
    blockage_db: Scalar = 0.0
    ap_irs_exponent: Scalar = 2.2
    irs_user_exponent: Scalar = 2.8
    ap_user_exponent: Scalar = 3.5
    ap_irs_rician: Scalar = 2.0
    irs_user_rician: Scalar = 0.0
    ap_user_rician: Scalar = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, value in vars(self).items():
            if name.endswith(("rician", "radius")) and value < 0:
                raise InputError(f"{name} must not be negative, as {value} is; a Rician factor is linear")

    def path_gains(self, device: torch.device) -> Links:
        """To the users' place."""
        return Links(*(gain[0] for gain in self._gains(self._paths(torch.zeros(1, 2, device=device)))))

    def user_links(self, draws: Draws, M: int, Nt: int) -> Links:
        paths = self._paths(in_disc(draws.uniform("place", 2), self.user_radius))
        to_irs, irs_to_user, to_user = (path / path.norm(dim=1, keepdim=True) for path in paths)
        antennas = torch.arange(Nt, device=draws.device)
        elements = planar_grid(M, draws.device).T
        leaving, direct = (phasor(math.pi * way[:, 1:2] * antennas) for way in (to_irs, to_user))
        arriving, onward = (phasor(math.pi * way[:, ::2] @ elements) for way in (-to_irs, irs_to_user))
        sights = (
            arriving[:, :, None] * leaving[:, None],
            onward.conj() * at_antenna(draws, irs_to_user[:, 1:2]),
            direct.conj() * at_antenna(draws, to_user[:, 1:2]),
        )  # h_r and h enter conjugated
        factors = self.ap_irs_rician, self.irs_user_rician, self.ap_user_rician
        links = zip(sights, self.fading(draws, M, Nt), factors, self._gains(paths), strict=True)
        return Links(
            *(
                (k**0.5 * sight + scattered) * (gain / (1 + k)).sqrt().reshape(-1, *[1] * (sight.ndim - 1))
                for sight, scattered, k, gain in links
            )
        )

    def _paths(self, offsets: Tensor) -> Links:
        """(n, 3) from each link's start to its end, for users at (n, 2) offsets."""
        ap, irs, user = (
            torch.stack([scalar(getattr(self, f"{name}_{axis}"), offsets.device) for axis in "xyz"])
            for name in ("ap", "irs", "user")
        )
        user = user + torch.nn.functional.pad(offsets, (0, 1))
        return Links((irs - ap).expand_as(user), user - irs, user - ap)

    def _gains(self, paths: Links) -> Links:
        if not all(path.any(1).all() for path in paths):
            raise InputError("the access point, the surface and the user must be at three different places")
        exponents = self.ap_irs_exponent, self.irs_user_exponent, self.ap_user_exponent
        links = zip(paths, exponents, (0, 0, self.blockage_db), strict=True)
        return Links(
            *(
                10 ** (-(self.reference_loss_db + more) / 10) / path.norm(dim=1) ** a
                for path, a, more in links
            )
        )
