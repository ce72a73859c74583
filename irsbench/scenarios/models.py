"""The built-in scenarios. Distances are in metres."""

import math
from dataclasses import dataclass, field

import torch
from torch import Tensor

from irsbench.problem.channels import Channels
from irsbench.problem.links import with_rows
from irsbench.problem.objectives.capacity import Capacity
from irsbench.problem.objectives.objective import Objective, goal_of
from irsbench.problem.surfaces.dipoles import REFERENCE
from irsbench.problem.surfaces.surface import Surface, parts_of
from irsbench.scenarios.arrays import linear_steering, planar_grid, planar_steering, random_paths, rician
from irsbench.scenarios.base import ADDED_LATER, Links, Scalar, Scenario, scalar
from irsbench.support.errors import InputError, truth_value, whole_number
from irsbench.support.randomness import Draws


@dataclass(frozen=True, kw_only=True)
class Yu2020(Scenario):
    """Yu, Xu and Schober (2020): Rayleigh fading, with power gain (d / 10 m)^−3 on each link."""

    ap_irs_distance: Scalar = 50.0
    irs_user_distance: Scalar = 20.0
    ap_user_distance: Scalar = 50.0
    exponent: Scalar = 3.0
    reference_distance: Scalar = 10.0
    reference_loss_db: Scalar = 0.0

    def path_gains(self, device: torch.device) -> Links:
        def power(distance: Scalar) -> Tensor:
            ratio = scalar(distance, device) / self.reference_distance
            return 10 ** (-scalar(self.reference_loss_db, device) / 10) / ratio**self.exponent

        return Links(power(self.ap_irs_distance), power(self.irs_user_distance), power(self.ap_user_distance))


@dataclass(frozen=True, kw_only=True)
class Blocked(Yu2020):
    """`yu2020` with no direct link."""

    def fading(self, draws: Draws, M: int, Nt: int) -> Links:
        G, h_r, h = super().fading(draws, M, Nt)
        return Links(G, h_r, torch.zeros_like(h))


@dataclass(frozen=True, kw_only=True)
class Rician(Yu2020):
    """`yu2020` with a line of sight, K dB above the scattered power, on both links of the surface."""

    k_factor_db: Scalar = 3.0

    def fading(self, draws: Draws, M: int, Nt: int) -> Links:
        G, h_r, h = super().fading(draws, M, Nt)
        arrival, departure, to_user, _ = random_paths(draws, 1, M, Nt)
        k = self.k_factor_db
        return Links(rician(arrival.mT @ departure.conj(), G, k), rician(to_user[:, 0], h_r, k), h)


@dataclass(frozen=True, kw_only=True)
class Correlated(Yu2020):
    """`yu2020` with spatial correlation.

    Elements d wavelengths apart have the correlation sinc(2d) of isotropic scattering, and antennas
    i and k have `antenna_correlation`**|i − k|. `element_spacing` is in wavelengths.
    """

    element_spacing: Scalar = 0.25
    antenna_correlation: Scalar = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.antenna_correlation < 1:
            raise InputError(f"antenna_correlation must be in [0, 1), not {self.antenna_correlation}")

    def fading(self, draws: Draws, M: int, Nt: int) -> Links:
        G, h_r, h = super().fading(draws, M, Nt)
        grid = planar_grid(M, draws.device)
        antennas = torch.arange(Nt, device=draws.device)
        surface = _colouring(torch.sinc(2 * self.element_spacing * (grid[:, None] - grid).norm(dim=-1)))
        array = _colouring(
            scalar(self.antenna_correlation, draws.device) ** (antennas[:, None] - antennas).abs()
        )
        return Links(surface @ G @ array.T, h_r @ surface.T, h @ array.T)


def _colouring(correlation: Tensor, ridge: float = 1e-4) -> Tensor:
    """A Cholesky factor. The ridge keeps it unique, and the same to rounding on every machine."""
    identity = torch.eye(len(correlation), dtype=correlation.dtype, device=correlation.device)
    factor: Tensor = torch.linalg.cholesky((1 - ridge) * correlation + ridge * identity)
    return factor.to(torch.complex128)


@dataclass(frozen=True, kw_only=True)
class MillimetreWave(Yu2020):
    """`yu2020`'s path loss with a few plane waves of Gaussian amplitude on each link."""

    paths: int = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("paths", self.paths)

    def fading(self, draws: Draws, M: int, Nt: int) -> Links:
        arrival, departure, to_user, direct = random_paths(draws, self.paths, M, Nt)
        amplitudes = draws.whole_array().normal("paths", self.paths, 1, 3) / math.sqrt(self.paths)
        first, second, third = amplitudes.unbind(-1)
        return Links(
            (first * arrival).mT @ departure.conj(), (second * to_user).sum(1), (third * direct).sum(1)
        )


@dataclass(frozen=True, kw_only=True)
class Wu2019(Scenario):
    """Wu and Zhang (2019), with the values of its public reproductions.

    The access point is at (0, 0), the surface at (`irs_x`, 0) facing it, and the user at (`user_x`,
    `user_y`). G is line of sight, so it has rank one; the other links are Rayleigh.
    """

    irs_x: Scalar = 51.0
    user_x: Scalar = 48.0
    user_y: Scalar = 2.0
    reference_loss_db: Scalar = 30.0
    ap_irs_exponent: Scalar = 2.0
    irs_user_exponent: Scalar = 2.8
    ap_user_exponent: Scalar = 3.5
    noise_dbm: float = -80.0

    def path_gains(self, device: torch.device) -> Links:
        irs, x, y = (scalar(value, device) for value in (self.irs_x, self.user_x, self.user_y))
        distances = irs.abs(), torch.hypot(irs - x, y), torch.hypot(x, y)
        if not all(distance > 0 for distance in distances):
            raise InputError("the access point, the surface and the user must be at three different places")
        exponents = self.ap_irs_exponent, self.irs_user_exponent, self.ap_user_exponent
        at_one_metre = 10 ** (-scalar(self.reference_loss_db, device) / 10)
        return Links(*(at_one_metre / d**exponent for d, exponent in zip(distances, exponents, strict=True)))

    def fading(self, draws: Draws, M: int, Nt: int) -> Links:
        broadside = scalar(0.0, draws.device)
        G = planar_steering(M, broadside, broadside)[:, None] * linear_steering(Nt, broadside)
        return Links(G.repeat(len(draws.indices), 1, 1), draws.normal("h_r", M), draws.normal("h", Nt))


@dataclass(frozen=True, kw_only=True)
class Zhao2024(Scenario):
    """The MIMO link of Zhao, Li, Franceschetti and Clerckx (2024), with Rayleigh fading.

    Their sizes are M=128 and Nt=Nr=4. Their power and noise are in dB, and are taken here as dBm.
    """

    power_dbm: float = 0.0
    noise_dbm: float = -75.0
    ap_irs_gain_db: Scalar = -54.0
    irs_user_gain_db: Scalar = -46.0
    direct_gain_db: Scalar = -65.0

    users = 4
    usual = Capacity

    def path_gains(self, device: torch.device) -> Links:
        levels = self.ap_irs_gain_db, self.irs_user_gain_db, self.direct_gain_db
        return Links(*(10 ** (scalar(level, device) / 10) for level in levels))


@dataclass(frozen=True, kw_only=True)
class Rayleigh(Scenario):
    """Every entry has unit variance, as in most learning papers.

    The noise is 1 mW, so `power_dbm` is the SNR.
    """

    noise_dbm: float = 0.0

    def path_gains(self, device: torch.device) -> Links:
        return Links(*[scalar(1.0, device)] * 3)


@dataclass(frozen=True, kw_only=True)
class Nerini2025(Scenario):
    """The coupled dipoles of Nerini, Li and Clerckx (2025), on any multiport surface.

    In impedances, H = −z_r (Z + jX)⁻¹ Z_t, where X holds the loads' reactances. The entries of z_r and Z_t
    are Gaussian with unit variance. There is no direct path. The link h is what the surface scatters while
    its loads are matched, so `direct_link` should stay 1.

    No incoming wave gives such independent entries to closely spaced dipoles. They feed modes that hardly
    radiate, which adds tens of dB where the dipoles have little loss. With `plane_waves=1`, the links are
    sums of plane waves from all directions instead.
    """

    noise_dbm: float = -10.0
    plane_waves: int = field(default=0, metadata=ADDED_LATER)

    usual_surface = Surface.dipoles()

    def path_gains(self, device: torch.device) -> Links:
        """Of the impedances."""
        return Links(scalar(1.0, device), scalar(1.0, device), scalar(0.0, device))

    def _channels(
        self, draws: Draws, M: int, Nt: int, K: int, objective: Objective, surface: Surface
    ) -> Channels:
        physics = parts_of(surface).physics
        physics.check_sizes(M, K, goal_of(objective))
        Z_t, z_r, _ = self.links(draws, M, Nt, K)
        if truth_value("plane_waves", self.plane_waves):
            colouring = _colouring(physics.correlation(M).to(draws.device), ridge=1e-8)
            Z_t = colouring @ Z_t
            z_r = z_r @ colouring.T
        identity = torch.eye(M, dtype=Z_t.dtype, device=Z_t.device)
        S = physics.scattering(M).to(Z_t)
        Y = (identity - S) / (2 * REFERENCE)  # the inverse of Z + Z₀ I
        root = math.sqrt(2 * REFERENCE)
        links = {"h_r": (root * z_r @ Y).conj(), "h": -self.direct_link * (z_r @ Y @ Z_t).conj()}
        links = with_rows(links, objective.several_users)
        return Channels(root * Y @ Z_t, links["h_r"], links["h"], objective=objective, surface=surface)
