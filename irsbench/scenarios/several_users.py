"""Published set-ups for several users, with the values of their authors' code. Distances are in metres."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from irsbench.circle import normalize, phasor
from irsbench.problem.objectives.min_power import MinPower
from irsbench.problem.surfaces.surface import Surface
from irsbench.scenarios.arrays import (
    at_antenna,
    in_disc,
    linear_steering,
    planar_grid,
    planar_steering,
    rician,
)
from irsbench.scenarios.base import Links, Scalar, Scenario, scalar
from irsbench.support.randomness import Draws

WAVELENGTH = 0.15  # at 2 GHz
GUO_USERS = ((205.65, 34.48), (193.47, 30.24), (198.30, 22.40), (207.00, 24.28))


def _drawn_once(user: int, stream: str, count: int, device: torch.device) -> Tensor:
    """Uniform numbers that every instance and seed shares."""
    return Draws((), [0], device, user).uniform(stream, count)[0]


@dataclass(frozen=True, kw_only=True)
class Guo2020(Scenario):
    """Guo, Liang, Chen and Larsson (2020), arXiv:1912.11999. Their sizes are M=100, Nt=4 and K=4.

    The access point is at (0, 0) and the surface at (`irs_x`, 0). Users past their four are placed once,
    within 10 m of (200, 30). The weights are inverse to the direct links' mean gains, and add up to 1.
    """

    power_dbm: float = 0.0
    noise_dbm: float = -170 + 10 * math.log10(180e3)
    irs_x: Scalar = 200.0
    k_factor_db: Scalar = 10.0

    users = 4

    def levels(self, K: int) -> dict[str, Any]:
        losses = [1 / float(self._gains(user, torch.device("cpu")).direct) for user in range(K)]
        return super().levels(K) | {"weights": [round(loss / sum(losses), 12) for loss in losses]}

    def path_gains(self, device: torch.device) -> Links:
        return self._gains(0, device)

    def user_links(self, draws: Draws, M: int, Nt: int) -> Links:
        G, h_r, h = self.fading(draws, M, Nt)
        at_surface, at_access_point = _drawn_once(0, "ap_irs", 2, draws.device)
        sight = linear_steering(M, at_surface)[:, None] * linear_steering(Nt, at_access_point).conj()
        to_user = linear_steering(M, _drawn_once(draws.user, "irs_user", 1, draws.device)[0])
        to_user = to_user * at_antenna(draws, (math.pi * _drawn_once(0, "arrivals", 1, draws.device)).cos())
        fading = rician(sight, G, self.k_factor_db), rician(to_user, h_r, self.k_factor_db), h
        gains = self._gains(draws.user, draws.device)
        return Links(*(link * gain.sqrt() for link, gain in zip(fading, gains, strict=True)))

    def _gains(self, user: int, device: torch.device) -> Links:
        place = torch.tensor(GUO_USERS[user] if user < 4 else (200, 30), dtype=torch.float64, device=device)
        x, y = place if user < 4 else place + in_disc(_drawn_once(user, "place", 2, device), 10)
        irs = scalar(self.irs_x, device)
        first, second = (10**-3.56 / distance**2.2 for distance in (irs.abs(), (x - irs).hypot(y)))
        return Links(first, second, 10**-3.26 / x.hypot(y) ** 3.67)


@dataclass(frozen=True, kw_only=True)
class Kumar2023(Scenario):
    """Kumar, Zhang, Di Renzo and Tran, doi:10.1109/LWC.2022.3224316. Their sizes are M=144 and Nt=K=4.

    A linear array along y at (0, 20, 10) serves users within 5 m of (`user_x`, 10, 2), who move with each
    instance. The surface stands in the x-z plane at (30, 0, 5). Every link is Rician, with the phases and
    losses of the exact distances between elements. It asks for the least power at 20 dB.
    """

    power_dbm: float = 30.0
    noise_dbm: float = -174 + 10 * math.log10(20e6)
    user_x: Scalar = 350.0
    k_factor_db: Scalar = 0.0

    users = 4
    usual = MinPower

    def levels(self, K: int) -> dict[str, Any]:
        return super().levels(K) | {"sinr_db": 20.0}

    def path_gains(self, device: torch.device) -> Links:
        """Between the centres."""
        return Links(*(gain.squeeze() for gain in self._geometry(1, 1, torch.zeros(1, 2, device=device))[1]))

    def user_links(self, draws: Draws, M: int, Nt: int) -> Links:
        offsets = in_disc(draws.uniform("place", 2), 5)
        offsets[:, 1] += (draws.antenna or 0) * WAVELENGTH / 2
        distances, gains = self._geometry(M, Nt, offsets)
        turns = (-math.tau, math.tau, math.tau)  # h_r and h enter conjugated
        links = zip(self.fading(draws, M, Nt), distances, gains, turns, strict=True)
        return Links(
            *(
                gain.sqrt() * rician(phasor(turn * distance / WAVELENGTH), scattered, self.k_factor_db)
                for scattered, distance, gain, turn in links
            )
        )

    def _geometry(self, M: int, Nt: int, offsets: Tensor) -> tuple[Links, Links]:
        """The distances and the mean gains, for users at (n, 2) offsets from their centre."""
        device = offsets.device
        x, y, z = torch.eye(3, dtype=torch.float64, device=device)
        grid = planar_grid(M, device)
        grid = (grid - grid.mean(0)) * WAVELENGTH / 2
        elements = (30 + grid[:, :1]) * x + (5 + grid[:, 1:]) * z
        along = (
            (torch.arange(Nt, dtype=torch.float64, device=device)[:, None] - (Nt - 1) / 2) * WAVELENGTH / 2
        )
        antennas = (20 + along) * y + 10 * z
        users = ((self.user_x + offsets[:, :1].double()) * x + (10 + offsets[:, 1:]) * y + 2 * z)[:, None]
        first, second, direct = (
            (a - b).norm(dim=-1)
            for a, b in ((elements[:, None], antennas), (users, elements), (users, antennas))
        )
        # Each hop has a gain of 2, and the cosine of its angle to the surface's normal.
        free = (WAVELENGTH / (4 * math.pi)) ** 2
        gains = Links(
            2 * 20 * math.pi**2 * free / first**3, 2 * users[:, :, 1] * free / second**3, free / direct**3
        )
        return Links(first, second, direct), gains


@dataclass(frozen=True, kw_only=True)
class Pan2022(Scenario):
    """The overview of Pan et al. (2022), as in its published code. Their sizes are M=100, Nt=10 and K=4.

    Every link has Rayleigh fading. It is then scaled, over all the users together, so that ‖G‖² = Nt·M and
    ‖h_r‖² = ‖h‖² = K·M. A user's channel therefore depends a little on K.
    """

    power_dbm: float = 5.0
    noise_dbm: float = 0.0

    users = 4

    def path_gains(self, device: torch.device) -> Links:
        """Before the scaling."""
        return Links(*[scalar(1.0, device)] * 3)

    def links(self, draws: Draws, M: int, Nt: int, K: int | None) -> Links:
        links = zip(super().links(draws, M, Nt, K), (Nt * M, (K or 1) * M, (K or 1) * M), strict=True)
        return Links(*(normalize(link.flatten(1)).reshape(link.shape) * power**0.5 for link, power in links))


@dataclass(frozen=True, kw_only=True)
class Jiang2021(Scenario):
    """Jiang, Cheng and Yu (2021), as in their published code. Their sizes are M=100, Nt=8 and K=3.

    The surface is in the y-z plane at the origin. The access point is at (100, −100, 0), with its array
    along x. Users are uniform in [5, 35] × [−35, 35] at z = −20. Both hops are Rician, and the direct link
    is Rayleigh.
    """

    power_dbm: float = 5.0
    noise_dbm: float = -100.0
    ap_distance: Scalar = 100 * 2**0.5
    k_factor_db: Scalar = 10.0

    users = 3

    def path_gains(self, device: torch.device) -> Links:
        """To the middle of the users' area."""
        return self._gains(torch.tensor([20, 0, -20], dtype=torch.float64, device=device))

    def links(self, draws: Draws, M: int, Nt: int, K: int | None) -> Links:
        users = [draws.row(k) for k in range(K or 1)]
        x, y = torch.stack([own.uniform("place", 2) for own in users], dim=1).unbind(2)
        places = torch.stack([5 + 30 * x, 70 * y - 35, torch.full_like(x, -20)], dim=2)
        grid = planar_grid(M, draws.device)
        antennas = torch.arange(Nt, device=draws.device).double()
        sight = phasor(-math.pi * 0.5**0.5 * (grid[:, :1] - antennas))
        to_users = phasor(math.pi * normalize(places)[:, :, 1:] @ grid.T)
        if draws.antenna is not None:  # the receiver's array lies along x
            turns = [at_antenna(own, normalize(places[:, 0])[:, :1]) for own in users]
            to_users = to_users * torch.stack(turns, dim=1)
        first, second, direct = (gain.sqrt() for gain in self._gains(places))
        G = first * rician(sight, draws.normal("G", M, Nt), self.k_factor_db)
        scattered = torch.stack([own.normal("h_r", M) for own in users], dim=1)
        h_r = second[:, :, None] * rician(to_users, scattered, self.k_factor_db)
        h = direct[:, :, None] * torch.stack([own.normal("h", Nt) for own in users], dim=1)
        return Links(G, h_r, h) if K else Links(G, h_r[:, 0], h[:, 0])

    def _gains(self, places: Tensor) -> Links:
        distance = scalar(self.ap_distance, places.device)
        access_point = distance * places.new_tensor([0.5**0.5, -(0.5**0.5), 0])
        direct = 10**-3.26 / (places - access_point).norm(dim=-1) ** 3.67
        return Links(1e-3 / distance**2.2, 1e-3 / places.norm(dim=-1) ** 2.2, direct)


@dataclass(frozen=True, kw_only=True)
class Wang2023(Scenario):
    """The STAR surface of Wang, Mu, Liu and Schober (2023). Their sizes are M=20, Nt=8 and K=4.

    The access point is 50 m from the surface, at an azimuth of 20°. Each user is `user_distance` from the
    surface in a random direction. Both hops are Rician, and there is no direct link. The elements stand in
    two rows, or in one if M is odd. The surface has coupled phases, unless you choose another.
    """

    power_dbm: float = 20.0
    noise_dbm: float = -110.0
    ap_distance: Scalar = 50.0
    user_distance: Scalar = 3.0
    k_factor_db: Scalar = 3.0

    users = 4
    usual_surface = Surface.star("coupled")

    def path_gains(self, device: torch.device) -> Links:
        first, second = (
            1e-3 / scalar(distance, device) ** 2.2 for distance in (self.ap_distance, self.user_distance)
        )
        return Links(first, second, scalar(0.0, device))

    def fading(self, draws: Draws, M: int, Nt: int) -> Links:
        G, h_r, h = super().fading(draws, M, Nt)
        rows = 1 if M % 2 else 2
        to_access_point = scalar(math.radians(20), draws.device)
        arrival = planar_steering(M, to_access_point, 0 * to_access_point, rows)
        sight = arrival[:, None] * linear_steering(Nt, to_access_point).conj()
        azimuth, elevation = (math.pi * (draws.uniform("place", 2) - 0.5)).unbind(1)
        to_user = planar_steering(M, azimuth, elevation, rows)
        return Links(rician(sight, G, self.k_factor_db), rician(to_user, h_r, self.k_factor_db), h)
